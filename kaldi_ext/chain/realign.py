"""Aligning a given sequence of phones with a chain network."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.chain.hmm import Hmm, viterbi
from kaldi_ext.chain.units import Units
from kaldi_ext.models.system import System


class Realigner:
    def __init__(self, system: System) -> None:
        self._tree = system.tree
        self._units = Units.of(system.transitions)
        ids = system.transitions.ids
        self._forward_ids = np.flatnonzero(~ids.is_self_loop)[1:]
        self._loop_ids = np.flatnonzero(ids.is_self_loop)

    def __call__(self, phones: Ints, scores: Floats) -> Ints | None:
        """(frames,) transition-ids for (frames, pdfs) scores, or None if the phones cannot fit."""
        if not 0 < len(phones) <= len(scores):
            return None
        centre = self._tree.central_position
        padded = np.pad(phones, (centre, self._tree.context_width - centre - 1))
        windows = np.lib.stride_tricks.sliding_window_view(padded, self._tree.context_width)
        units = self._units.in_windows(self._tree, windows)
        nodes = np.arange(len(units), dtype=np.uint32)
        in_a_row = Hmm(
            forward_pdfs=self._units.forward_pdfs[units].astype(np.uint32),
            loop_pdfs=self._units.loop_pdfs[units].astype(np.uint32),
            junctions=nodes + 1,
            is_final=nodes == nodes[-1],
            sources=nodes,
            targets=nodes,
            weights=np.ones(len(nodes)),
        )
        _, path = viterbi(in_a_row, scores, -np.inf)
        is_first = np.diff(path, prepend=-1) != 0
        ids = np.where(is_first, self._forward_ids[units[path]], self._loop_ids[units[path]])
        return ids.astype(np.int32)
