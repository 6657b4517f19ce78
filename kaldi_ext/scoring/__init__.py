"""Word errors."""
