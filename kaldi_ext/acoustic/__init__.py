"""The acoustic model, and a module for each kind of it."""
