"""Flat-start LF-MMI of one affine layer, from zeros, on the activations of a donor's network.

Each sound has two rows, whatever its context: one for its first frame, and one for the others.
Contexts that learn alone from such a start settle on wrong alignments.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kaldi_ext.arrays import Floats
from kaldi_ext.estimation.descent import Adam
from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.graphs.transition_states import EPSILON, TransitionStates
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.chain_hmm import forward
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.lexicon.biphones import SILENCE

STEPS = 300
_UTTERANCES_FOR_A_STEP = 8
_RATE = 3e-3
_OUTPUT_PENALTY = 5e-5  # on the squares of the scores
_PAUSE_SHARE = 0.2  # of the gaps between words, in the bigram's counts
_PROBE_STEPS = 100
_PROBE_SCALES = (1.0, 0.7, 0.5, 0.3)
_LEAST_STDDEV = 1e-4
SpelledText = Sequence[Sequence[int]]  # the sounds of each word


class FlatStartUtterance(NamedTuple):
    """An utterance's (outputs, dim) activations, and the sounds of its words."""

    activations: Floats
    words: SpelledText


def _supervision(words: SpelledText) -> SupervisionGraph:
    """A text's supervision, with an optional pause around each word. Each sound is one state."""
    sounds = np.array([SILENCE, *(sound for word in words for sound in (*word, SILENCE))])
    return SupervisionGraph.linear(sounds, is_optional=sounds == SILENCE)


def _pair_counts(supervisions: Sequence[SupervisionGraph], num_sounds: int) -> Floats:
    """(sounds, sounds): how often each follows each, plus one. The start counts as silence."""
    counts = np.ones((num_sounds, num_sounds))
    for sounds, _, sources, targets in supervisions:
        before = np.where(sources == START, SILENCE, sounds[sources])
        after = sounds[targets]
        has_pause = (before == SILENCE) | (after == SILENCE)
        np.add.at(counts, (before, after), np.where(has_pause, _PAUSE_SHARE, 1))
    return counts


def _monophone_bigram(counts: Floats) -> PhoneBigram:
    """The bigram of (sounds, sounds) counts. Sound s is phone s + 1, with pdfs 2s and 2s + 1."""
    sounds = np.arange(len(counts))
    states = TransitionStates(sounds + 1, 2 * sounds, 2 * sounds + 1, of_label=np.array([EPSILON]))
    rows = np.vstack([counts[SILENCE], counts])
    totals = rows.sum(axis=1)
    return PhoneBigram(states, rows / totals[:, None], 1 / totals)


def _batches(count: int, steps: int, seed: int) -> Iterator[Sequence[int]]:
    random = np.random.default_rng(seed)
    size = min(_UTTERANCES_FOR_A_STEP, count)
    passes = [random.permutation(count) for _ in range(math.ceil(steps * size / count))]
    yield from np.concatenate(passes)[: steps * size].reshape(steps, size).tolist()


def train_first_layer(
    speech: Sequence[FlatStartUtterance], ties: Floats, seed: int, steps: int = STEPS
) -> Floats:
    """Train a (2 sounds, dim + 1) layer. Sound s has the rows 2s and 2s + 1, with biases last.

    ties: (sounds, variables). A sound's rows are that weighted sum of the rows that are learnt.
    """
    num_sounds = len(ties)
    row_ties = sparse.csr_array(sparse.kron(ties, np.eye(2)), dtype=np.float32)
    frames = np.concatenate([utterance.activations for utterance in speech])
    mean = frames.mean(axis=0)
    stddev = np.maximum(frames.std(axis=0), _LEAST_STDDEV)
    supervisions = [_supervision(utterance.words) for utterance in speech]
    bigram = _monophone_bigram(_pair_counts(supervisions, num_sounds))
    numerators = [bigram.numerator(supervision) for supervision in supervisions]
    denominator = bigram.denominator

    variables = np.zeros((row_ties.shape[1], len(mean) + 1), np.float32)
    optimiser = Adam([variables])
    for step, batch in enumerate(_batches(len(speech), steps, seed), 1):
        rows = row_ties @ variables
        gradient = np.zeros_like(rows)
        for index in batch:
            standard = (speech[index].activations - mean) / stddev
            inputs = np.pad(standard, ((0, 0), (0, 1)), constant_values=1)
            scores = inputs @ rows.T
            by_scores = lfmmi.gradient(lfmmi.likelihoods_of(scores), numerators[index], denominator)
            gradient -= (by_scores - _OUTPUT_PENALTY * scores).astype(np.float32).T @ inputs
        rate_factor = min(1, 2 * (1 - (step - 1) / steps))
        optimiser.update([row_ties.T @ gradient], [_RATE], rate_factor, step)

    rows = row_ties @ variables
    matrix = rows[:, :-1] / stddev
    return np.column_stack([matrix, rows[:, -1] - matrix @ mean])


def held_out_objective(speech: Sequence[FlatStartUtterance], ties: Floats, seed: int) -> float:
    """The LF-MMI objective for each frame of a quarter of the speech, after learning the rest.

    It is that of the best acoustic scale, since so little speech makes a layer too sure of itself.
    """
    tests = speech[::4]
    rows = train_first_layer([x for n, x in enumerate(speech) if n % 4], ties, seed, _PROBE_STEPS)
    bigram = _monophone_bigram(np.ones((len(ties), len(ties))))
    totals = np.zeros(len(_PROBE_SCALES))
    for activations, words in tests:
        scores = (activations @ rows[:, :-1].T + rows[:, -1]).astype(np.float32)
        numerator = bigram.numerator(_supervision(words))
        own = [lfmmi.objective(x * scores, numerator, bigram.denominator) for x in _PROBE_SCALES]
        if np.isfinite(own).all():  # otherwise its text is too long for it, in any layer
            totals += own
    return float(totals.max()) / sum(len(item.activations) for item in tests)


def text_fits(rows: Floats, activations: Floats, texts: Sequence[SpelledText]) -> Floats:
    """(texts,): each text's log-likelihood under a first layer, or -inf if it is too long."""
    num_sounds = len(rows) // 2
    scores = (activations @ rows[:, :-1].T + rows[:, -1]).astype(np.float32)
    bigram = _monophone_bigram(np.ones((num_sounds, num_sounds)))
    numerators = (bigram.numerator(_supervision(text)) for text in texts)
    likelihoods = lfmmi.likelihoods_of(scores)
    return np.array([forward(numerator, likelihoods)[0] for numerator in numerators])
