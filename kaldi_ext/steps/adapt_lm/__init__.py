"""The steps of `adapt-lm`."""
