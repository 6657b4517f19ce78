"""Teaching a model new words and text: the steps of `adapt-lm`."""
