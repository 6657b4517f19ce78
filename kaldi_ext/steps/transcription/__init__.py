"""The steps of `transcribe`: which files to write, and hearing their recordings."""
