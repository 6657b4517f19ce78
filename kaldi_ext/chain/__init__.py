"""The mathematics of chain models: networks, i-vectors, graphs and lattice-free MMI."""
