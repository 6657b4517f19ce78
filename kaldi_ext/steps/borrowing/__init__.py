"""The steps that put a borrowed network in front of a model."""
