"""Audio files and their samples: decoding, mending, resampling and comparing."""
