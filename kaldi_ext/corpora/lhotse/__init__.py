"""Conversion between Kaldi data directories and lhotse manifests."""
