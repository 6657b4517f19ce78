"""The steps of `train-nnet`."""
