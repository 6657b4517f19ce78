"""Scoring recognisers on transcribed speech."""
