"""Transcripts as files: a module for each format, and `forms`, which lists them."""
