"""Pronunciations: G2P, graphemes as phones, and BPE word pieces."""
