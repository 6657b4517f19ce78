"""A language model of whole words and of letters, from which any other word can be spelled."""
