"""Decoding graphs: their units, lexicons and n-grams."""
