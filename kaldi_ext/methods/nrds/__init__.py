"""Nonreciprocal data sharing, after Luo and Jelinek."""
