"""The steps of `train-mmi`."""
