"""Lattice-free MMI of one affine layer, from zeros, on the activations of a donor's network.

Each sound has two rows, whatever its context: one for its first frame, and one for the others.
Contexts that learn alone from such a start settle on wrong alignments.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.estimation.descent import Adam
from kaldi_ext.graphs.biphones import SILENCE
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.unit_graph import Hmm

STEPS = 300
_UTTERANCES_FOR_A_STEP = 8
_RATE = 3e-3
_OUTPUT_PENALTY = 5e-5  # on the squares of the scores
_PAUSE_SHARE = 0.2  # of the gaps between words, in the bigram's counts
_LEAST_STDDEV = 1e-4
SpelledText = Sequence[Sequence[int]]  # the sounds of each word


class FlatStartUtterance(NamedTuple):
    """activations: (outputs, dim)."""

    activations: Floats
    words: SpelledText


class _SoundPaths(NamedTuple):
    """Nodes are sounds. Node 0 is the start, and has none. A pause between words is optional."""

    sounds: list[int]
    arcs: list[tuple[int, int]]
    last_nodes: list[int]


def _paths(words: SpelledText) -> _SoundPaths:
    sounds = [SILENCE, SILENCE]
    arcs = [(0, 1)]
    last_nodes = [0, 1]
    for word in words:
        for sound in word:
            arcs += [(node, len(sounds)) for node in last_nodes]
            last_nodes = [len(sounds)]
            sounds.append(sound)
        arcs.append((len(sounds) - 1, len(sounds)))
        last_nodes.append(len(sounds))
        sounds.append(SILENCE)
    return _SoundPaths(sounds, arcs, last_nodes)


def _bigram(speech: Sequence[FlatStartUtterance], num_sounds: int) -> Floats:
    """(sounds, sounds). The start counts as silence, and every pair has some probability."""
    counts = np.ones((num_sounds, num_sounds))
    for _, words in speech:
        sounds, arcs, _ = _paths(words)
        for source, target in arcs:
            pair = sounds[source], sounds[target]
            counts[pair] += _PAUSE_SHARE if SILENCE in pair else 1
    return counts / counts.sum(axis=1, keepdims=True)


def _hmm(paths: _SoundPaths, bigram: Floats) -> Hmm:
    sounds = np.array(paths.sounds, np.uint32)
    sources, targets = np.array(paths.arcs, np.uint32).T.copy()
    nodes = np.arange(1, len(sounds), dtype=np.uint32)
    return Hmm(
        forward_pdfs=2 * sounds[1:],
        loop_pdfs=2 * sounds[1:] + 1,
        junctions=nodes,
        is_final=np.isin(nodes, paths.last_nodes),
        sources=sources,
        targets=targets - 1,
        weights=bigram[sounds[sources], sounds[targets]],
    )


def _all_paths(num_sounds: int) -> _SoundPaths:
    nodes = list(range(1, num_sounds + 1))
    arcs = [(source, target) for source in [0, *nodes] for target in nodes]
    return _SoundPaths([SILENCE, *range(num_sounds)], arcs, nodes)


def _batches(count: int, steps: int, seed: int) -> Iterator[Sequence[int]]:
    random = np.random.default_rng(seed)
    size = min(_UTTERANCES_FOR_A_STEP, count)
    passes = [random.permutation(count) for _ in range(math.ceil(steps * size / count))]
    yield from np.concatenate(passes)[: steps * size].reshape(steps, size).tolist()


def train_first_layer(
    speech: Sequence[FlatStartUtterance], ties: Floats, seed: int, steps: int = STEPS
) -> Floats:
    """(2 sounds, dim + 1): the rows of sound s are 2s and 2s + 1, each with its bias last.

    ties: (sounds, variables). A sound's rows are that weighted sum of the rows that are learnt.
    """
    num_sounds = len(ties)
    ties = np.kron(ties, np.eye(2)).astype(np.float32)
    frames = np.concatenate([utterance.activations for utterance in speech])
    mean = frames.mean(axis=0)
    stddev = np.maximum(frames.std(axis=0), _LEAST_STDDEV)
    bigram = _bigram(speech, num_sounds)
    numerators = [_hmm(_paths(utterance.words), bigram) for utterance in speech]
    denominator = _hmm(_all_paths(num_sounds), bigram)

    variables = np.zeros((ties.shape[1], len(mean) + 1), np.float32)
    optimiser = Adam([variables])
    for step, batch in enumerate(_batches(len(speech), steps, seed), 1):
        rows = ties @ variables
        gradient = np.zeros_like(rows)
        for index in batch:
            standard = (speech[index].activations - mean) / stddev
            inputs = np.pad(standard, ((0, 0), (0, 1)), constant_values=1)
            scores = inputs @ rows.T
            by_scores = lfmmi.gradient(lfmmi.likelihoods_of(scores), numerators[index], denominator)
            gradient -= (by_scores - _OUTPUT_PENALTY * scores).astype(np.float32).T @ inputs
        rate_factor = min(1, 2 * (1 - (step - 1) / steps))
        optimiser.update([ties.T @ gradient], [_RATE], rate_factor, step)

    rows = ties @ variables
    matrix = rows[:, :-1] / stddev
    return np.column_stack([matrix, rows[:, -1] - matrix @ mean])


def text_fits(rows: Floats, activations: Floats, texts: Sequence[SpelledText]) -> Floats:
    """(texts,): each text's log-posterior under a first layer, or -inf if it is too long."""
    num_sounds = len(rows) // 2
    scores = (activations @ rows[:, :-1].T + rows[:, -1]).astype(np.float32)
    uniform = np.full((num_sounds, num_sounds), 1 / num_sounds)
    denominator = _hmm(_all_paths(num_sounds), uniform)
    return np.array([lfmmi.objective(scores, _hmm(_paths(x), uniform), denominator) for x in texts])
