"""A class for each kind of directory, which reads, checks and writes it."""
