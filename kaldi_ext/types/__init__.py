"""Plain types that hold arrays."""
