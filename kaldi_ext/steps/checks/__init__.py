"""What stages check of their options before any work."""
