"""Soft state-tying, after Neukirchen and others, and adaptation by it."""
