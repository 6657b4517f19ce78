"""Forward-backward, Viterbi and lattice-free MMI."""
