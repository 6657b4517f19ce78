"""Grapheme-to-phoneme conversion (G2P), and pronunciations from recordings."""
