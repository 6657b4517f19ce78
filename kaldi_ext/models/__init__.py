"""Plain array-holding types: transitions, trees, GMMs, lattices."""
