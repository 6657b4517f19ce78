"""A module for each kind of model: how it is stored, what it reads, and how it scores frames."""
