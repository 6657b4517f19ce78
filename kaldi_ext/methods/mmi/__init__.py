"""A discriminative update of a GMM that needs no word lattices."""
