"""What a model reads of a data directory: its feature chain, which may run another network."""
