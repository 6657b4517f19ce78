"""Audio in, timed words out. Only the back ends `whisper` and `ctc` import PyTorch."""
