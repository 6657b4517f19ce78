"""The steps of `train-soft-tying`."""
