"""Phonetic decision trees: their statistics, splitting and merging."""
