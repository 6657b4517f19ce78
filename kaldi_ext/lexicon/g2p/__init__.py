"""Pronouncing new words: from their spelling, from sound-alikes, and from speech."""
