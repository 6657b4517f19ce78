"""Statistics and updates, as pure functions of arrays."""
