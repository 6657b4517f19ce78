"""The directories of a Kaldi recipe."""
