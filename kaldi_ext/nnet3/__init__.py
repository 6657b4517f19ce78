"""Running an nnet3 network, and the i-vectors that it reads."""
