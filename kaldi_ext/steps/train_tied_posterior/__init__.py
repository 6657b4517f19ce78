"""The steps of `train-tied-posterior`."""
