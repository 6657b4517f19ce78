"""Pronunciations: G2P, graphemes as phones, and word pieces."""
