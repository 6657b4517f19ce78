"""The steps of `train-nrds`."""
