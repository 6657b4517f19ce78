"""The reader of lhotse's manifests and Shar archives."""
