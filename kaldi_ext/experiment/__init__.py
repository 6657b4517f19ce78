"""Kaldi's and Vosk's directories, and the feature pipeline."""
