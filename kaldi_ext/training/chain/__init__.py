"""What adapt-nnet and train-nnet share: supervision, data splits and LF-MMI training."""
