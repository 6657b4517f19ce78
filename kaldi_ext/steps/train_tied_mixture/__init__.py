"""The steps of `train-tied-mixture`."""
