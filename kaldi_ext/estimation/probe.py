"""A linear phone recogniser, by whose errors on held-out speech hidden layers are compared.

The accuracy on single frames would favour the layers that copy the timing of the labels, which
are lower ones than those that recognise words best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.estimation.lda import LdaStats, estimate_lda
from kaldi_ext.hmm.viterbi import ScoredArcs, SearchGraph, viterbi
from kaldi_ext.scoring.wer import sentence_errors

PENALTIES = (5.0, 10.0, 20.0, 40.0, 80.0)  # on each new phone; the best one counts


class PhoneLabelledFrames(NamedTuple):
    """An utterance's (frames, dim) activations, and the (frames,) phone of each."""

    frames: Floats
    phones: Ints


def _classifier(stats: LdaStats) -> tuple[Floats, Floats]:
    """A (dim, phones) matrix and a bias: the scores of Gaussians that share their covariance."""
    lda = estimate_lda(stats, len(stats.counts))[:, :-1]
    means = stats.sums / np.maximum(stats.counts, 1)[:, None] @ lda.T
    bias = np.where(stats.counts > 0, -(means**2).sum(axis=1) / 2, -np.inf)
    return lda.T @ means.T, bias


def _phone_loop(num_phones: int, penalty: float) -> SearchGraph:
    phones = np.arange(num_phones)
    start = np.zeros_like(phones)
    arcs = ScoredArcs(start, phones, np.full(num_phones, -penalty))
    return SearchGraph(phones, phones, junctions=start, final_scores=np.zeros(1), arcs=arcs)


def _spoken(phones: Ints, is_silence: Bools) -> list[str]:
    """The phone sequence of frame labels: one entry for each run, without silence."""
    runs = phones[np.diff(phones, prepend=-1) != 0]
    return [str(phone) for phone in runs[~is_silence[runs]]]


def phone_error_rate(folds: Sequence[Sequence[PhoneLabelledFrames]], is_silence: Bools) -> float:
    """The cross-validated phone error rate, in percent. is_silence: (phones,)."""
    stats = []
    for fold in folds:
        frames, phones = map(np.concatenate, zip(*fold, strict=True))
        stats.append(LdaStats.zeros(len(is_silence), frames.shape[1]))
        stats[-1].add(frames, phones)
    loops = [_phone_loop(len(is_silence), penalty) for penalty in PENALTIES]
    errors = np.zeros(len(loops))
    num_spoken = 0
    for place, fold in enumerate(folds):
        matrix, bias = _classifier(LdaStats.total(stats[:place] + stats[place + 1 :]))
        for utterance in fold:
            scores = utterance.frames @ matrix + bias
            reference = _spoken(utterance.phones, is_silence)
            num_spoken += len(reference)
            for number, loop in enumerate(loops):
                heard = _spoken(viterbi(loop, scores).nodes, is_silence)
                errors[number] += sentence_errors(reference, heard).errors
    return 100 * errors.min() / max(num_spoken, 1)
