"""The steps that rescore lattices, write decode directories and compare them."""
