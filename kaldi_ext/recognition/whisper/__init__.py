"""Whisper as a back end of the recogniser."""
