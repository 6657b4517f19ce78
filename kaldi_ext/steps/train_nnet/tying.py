"""The soft ties among the pdfs of a model whose phones are its letters."""

import numpy as np

from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory, looseness
from kaldi_ext.types.output_layer import OutputTying


def tying_of(phones: PhoneInventory, kind: str) -> OutputTying:
    """The output ties: a pdf follows its sound, and the sounds that differ from it by an accent.

    Under soft ties it also follows its sound in that place of a word, and changes by itself.
    """
    biphones = phones.biphones
    groups = [biphones.by_pdf(biphones.sounds)]
    if phones.bases.max() < len(phones.names):
        groups.append(biphones.by_pdf(phones.bases[biphones.sounds]))
    counts = biphones.pdf_counts(phones.pair_counts)
    if kind == "hard":
        return OutputTying(groups, np.zeros_like(counts))
    return OutputTying([*groups, biphones.by_pdf(biphones.placed_sounds)], looseness(counts))
