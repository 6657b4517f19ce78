"""Reading a lexicon out of a decoding graph, by following all its paths a phone at a time."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints, offsets_of, ranges
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.paths import reached_from
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.fst import Fst

_MAX_PHONES = 100  # of a pronunciation
_MAX_PATHS_PER_ARC = 20  # at one time. A lexicon has fewer than one
_MIXER = np.int64(0x1E3779B97F4A7C15)


class _Paths(NamedTuple):
    """Partial paths, each field (paths,). A prefix is a row of phones. A word is 0 until known."""

    prefixes: Ints
    words: Ints
    states: Ints

    def select(self, which: Bools | Ints) -> "_Paths":
        return _Paths(*(column[which] for column in self))

    def hashes(self) -> Ints:
        return (self.prefixes.astype(np.int64) * _MIXER + self.words) * _MIXER + self.states

    def distinct(self) -> "_Paths":
        return self.select(np.unique(self.hashes(), return_index=True)[1])


class _Moves:
    """Some arcs of a graph. A path that has its word may take only those in `after_word`."""

    def __init__(self, graph: Fst, before_word: Bools, after_word: Bools) -> None:
        self._graph = graph
        sources = graph.arcs.sources
        self._arcs = np.concatenate([np.flatnonzero(before_word), np.flatnonzero(after_word)])
        self._counts = np.concatenate(
            [
                np.bincount(sources[which], minlength=graph.num_states)
                for which in (before_word, after_word)
            ]
        )
        self._firsts = offsets_of(self._counts)

    def follow(self, paths: _Paths) -> tuple[_Paths, Ints]:
        """Extend each path along each of its arcs. Returns the new paths, and those arcs."""
        graph = self._graph
        rows = np.where(paths.words > 0, paths.states + graph.num_states, paths.states)
        counts = self._counts[rows]
        if counts.sum() > _MAX_PATHS_PER_ARC * len(graph.inputs):
            raise KaldiExtError("it is damaged: its pronunciations run in circles")
        arcs = self._arcs[ranges(self._firsts[rows], counts)]
        words = np.repeat(paths.words, counts) + graph.outputs[arcs]
        return _Paths(np.repeat(paths.prefixes, counts), words, graph.targets[arcs]), arcs

    def closure(self, paths: _Paths) -> _Paths:
        """The paths, and all that any number of moves make of them."""
        new = paths = paths.distinct()
        while len(new.states):
            new = self.follow(new)[0].distinct()
            new = new.select(~np.isin(new.hashes(), paths.hashes(), assume_unique=True))
            paths = _Paths(*map(np.concatenate, zip(paths, new, strict=True)))
        return paths


def walk_lexicon(
    graph: Fst, trans_states: TransitionStates, words: Collection[int], silence: int
) -> set[tuple[int, tuple[int, ...]]]:
    """The pronunciations of `words` in a graph, as (word, phones), without `silence` around."""
    arcs = graph.arcs
    arc_trans_states = trans_states.of_labels(arcs.inputs)
    phones = np.where(arc_trans_states >= 0, trans_states.phones[arc_trans_states], 0)
    is_final = graph.is_final
    is_wordless = arcs.outputs == 0
    can_end = reached_from(
        np.flatnonzero(is_final),
        arcs.targets[is_wordless],
        arcs.sources[is_wordless],
        len(is_final),
    )[arcs.targets]
    is_wanted = np.isin(arcs.outputs, np.fromiter(words, np.int32))
    is_idle = is_wordless & (phones == 0) & (arcs.sources == arcs.targets)

    def moves(which: Bools) -> _Moves:
        which = which & ~is_idle
        before_word = is_wordless | (is_wanted & can_end)
        return _Moves(graph, which & before_word, which & is_wordless & can_end)

    soundless, sounding = moves(phones == 0), moves(phones != 0)
    paths = _Paths(np.zeros(1, np.int64), np.zeros(1, np.int32), np.array([graph.start], np.int32))
    paths = moves((phones == 0) | (phones == silence)).closure(paths)
    prefixes = np.zeros((1, 0), np.int16)
    found = set()
    while len(paths.states) and prefixes.shape[1] <= _MAX_PHONES:
        ended = paths.select((paths.words > 0) & is_final[paths.states])
        ended = ended._replace(states=np.zeros_like(ended.states)).distinct()
        for word, row in zip(ended.words.tolist(), prefixes[ended.prefixes].tolist(), strict=True):
            spoken = row[:-1] if row[-1:] == [silence] else row
            found.add((word, tuple(spoken) or (silence,)))
        paths, taken = sounding.follow(paths)
        if not prefixes.shape[1]:
            is_spoken = phones[taken] != silence
            paths, taken = paths.select(is_spoken), taken[is_spoken]
        keys, longer = np.unique(paths.prefixes << 16 | phones[taken], return_inverse=True)
        prefixes = np.column_stack([prefixes[keys >> 16], (keys & 0xFFFF).astype(np.int16)])
        paths = soundless.closure(paths._replace(prefixes=longer))
    return found
