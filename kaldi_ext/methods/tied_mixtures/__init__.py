"""Connectionist training of tied mixtures, after Renals and others."""
