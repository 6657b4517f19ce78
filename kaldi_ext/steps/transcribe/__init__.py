"""The steps of `transcribe`."""
