"""The steps of `retrain-gmm`."""
