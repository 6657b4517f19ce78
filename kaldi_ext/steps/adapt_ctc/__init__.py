"""What adapt-lm and adapt-nnet need for a CTC model."""
