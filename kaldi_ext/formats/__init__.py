"""Kaldi's bytes to objects and back."""
