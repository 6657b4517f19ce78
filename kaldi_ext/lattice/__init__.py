"""Algorithms on lattices and alignments."""
