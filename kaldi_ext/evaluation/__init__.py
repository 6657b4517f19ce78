"""Scoring Vosk and chain models on transcribed speech."""
