"""Statistics and updates that several methods share, as pure functions of arrays."""
