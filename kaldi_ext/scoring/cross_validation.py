"""Scoring each part of a set with the choice that suits its other parts."""

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_ext.scoring.decodes import DecodeResult
from kaldi_ext.scoring.verdict import Transcripts
from kaldi_ext.scoring.wer import sentence_errors

Words = tuple[str, ...]


def held_out_choices(
    references: Transcripts, decodes: Sequence[DecodeResult], folds: Mapping[str, int]
) -> dict[str, Words]:
    """Each utterance's words, from the decode and the setting with fewest errors in other folds.

    Of equals, the first is chosen.
    """
    choices = {}
    errors = []
    for key, reference in references.items():
        choices[key] = [words for decode in decodes for words in decode.at_each_setting[key]]
        counts = {words: sentence_errors(reference, words).errors for words in set(choices[key])}
        errors.append([counts[words] for words in choices[key]])
    table = np.array(errors)
    fold_of = np.array([folds[key] for key in references])
    best = {fold: table[fold_of != fold].sum(axis=0).argmin() for fold in set(folds.values())}
    return {key: choices[key][best[folds[key]]] for key in references}
