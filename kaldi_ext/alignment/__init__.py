"""Forced alignment of speech with its text, in long recordings and subtitles too."""
