"""Mixtures trained anew, on frames that are shifted in from neighbouring pdfs."""
