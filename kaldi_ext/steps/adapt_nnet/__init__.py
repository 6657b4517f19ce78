"""The steps of `adapt-nnet`."""
