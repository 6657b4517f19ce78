"""Kaldi's directories, the feature pipeline and the job runner."""
