"""The steps of `train-nnet`: the sounds, the words and a first model of a new language."""
