"""Adapting a chain network by softly tied changes."""
