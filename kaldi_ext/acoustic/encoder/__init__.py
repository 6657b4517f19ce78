"""Pretrained networks as sources of features: a hidden layer, computed from audio."""
