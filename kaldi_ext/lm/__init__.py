"""Backoff n-gram models: estimating them, mixing them, and their graphs."""
