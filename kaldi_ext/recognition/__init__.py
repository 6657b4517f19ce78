"""Audio in, timed words out. Nothing here imports PyTorch."""
