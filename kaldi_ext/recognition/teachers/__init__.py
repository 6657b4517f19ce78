"""Larger recognisers that label speech for a smaller one to learn from."""
