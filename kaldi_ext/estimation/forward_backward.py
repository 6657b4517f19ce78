"""Forward-backward over the HMM of an utterance's phones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of, ranges
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.system import System
from kaldi_ext.models.transitions import ANY_STATE

BAND = 4  # a frame may lie this many phones from where the alignment has it
MIN_OCCUPANCY = 1e-7


class _Arcs(NamedTuple):
    """Each array is (arcs,). Every arc takes one frame, and emits it with the pdf of its `unit`.

    A state has one unit, or two if its self-loop has a pdf of its own.
    """

    source: Ints
    target: Ints
    unit: Ints
    log_prob: Floats


class ForwardBackward:
    """The phone sequence, with its pronunciations and silences, is the alignment's."""

    def __init__(self, system: System, band: int = BAND) -> None:
        self._system = system
        self._band = band
        transitions = system.transitions
        topology = transitions.topology
        enters_non_emitting = (transitions.ids.next_state == ANY_STATE) & ~transitions.ids.is_final
        starts_non_emitting = any(hmm[0].forward_class < 0 for hmm in topology.hmms)
        if starts_non_emitting or enters_non_emitting[1:].any():
            raise KaldiExtError("Baum-Welch needs HMM states that all emit: use --counts viterbi")
        self._num_states = np.zeros(topology.phones[-1] + 1, np.int64)
        self._num_states[topology.phones] = [len(topology[phone]) - 1 for phone in topology.phones]
        self._first_state = offsets_of(self._num_states)
        self._classes = np.array([s[:2] for phone in topology.phones for s in topology[phone][:-1]])
        state = self._first_state[transitions.tuples[:, 0]] + transitions.tuples[:, 1]
        self._tuple_codes = self._code(state, *transitions.tuples[:, 2:].T)

    def _code(self, state: Ints, forward: Ints, loop: Ints) -> Ints:
        """One number for each transition state, in the order of the model's tuples."""
        num_pdfs = self._system.tree.num_pdfs
        return (state * num_pdfs + forward) * num_pdfs + loop

    def __call__(
        self, windows: Ints, owner: Ints, score: Callable[[Ints, Ints], Floats]
    ) -> tuple[Posterior, float]:
        """The occupancy of each pdf by frame, and the utterance's log-likelihood.

        windows: (phones, context width), each phone in its context.
        owner: (frames,), the phone that the alignment has at each frame.
        score: gives the log-likelihoods of (pairs,) times and pdfs.
        Without a path, the log-likelihood is minus infinity.
        """
        tree = self._system.tree
        transitions = self._system.transitions

        # The states of the utterance's HMM, each with its forward and self-loop pdf.
        phones = windows[:, tree.central_position]
        sizes = self._num_states[phones]
        first_state = offsets_of(sizes)
        phone_of = np.repeat(np.arange(len(phones)), sizes)
        topology_states = ranges(self._first_state[phones], sizes)
        pdfs = [
            tree.lookup(np.column_stack([windows[phone_of], c]))
            for c in self._classes[topology_states].T
        ]
        tuples = np.searchsorted(self._tuple_codes, self._code(topology_states, *pdfs))

        # Its arcs.
        arcs_per_state = np.diff(transitions.first_ids)[tuples]
        ids = ranges(transitions.first_ids[tuples], arcs_per_state)
        source = np.repeat(np.arange(len(tuples)), arcs_per_state)
        phone = phone_of[source]
        inside = first_state[phone] + transitions.ids.next_state[ids]
        target = np.where(transitions.ids.is_final[ids], first_state[phone + 1], inside)
        units_per_state = 1 if transitions.topology.is_plain else 2
        unit = source * units_per_state + np.where(
            transitions.ids.is_self_loop[ids], units_per_state - 1, 0
        )
        arcs = _Arcs(source, target, unit, transitions.log_probs[ids].astype(np.float64))

        # The (frame, pdf) pairs within the band.
        low = first_state[np.maximum(owner - self._band, 0)]
        high = first_state[np.minimum(owner + self._band + 1, len(phones))]
        widths = (high - low) * units_per_state
        times = np.repeat(np.arange(len(owner), dtype=np.int32), widths)
        pair_pdfs = np.column_stack(pdfs[:units_per_state]).ravel()[
            ranges(low * units_per_state, widths)
        ]
        first_pair = offsets_of(widths)[:-1] - low * units_per_state
        scores = score(times, pair_pdfs).astype(np.float64)

        occupancy, total = _forward_backward(
            arcs, offsets_of(arcs_per_state), low, high, first_pair, scores
        )
        kept = occupancy > MIN_OCCUPANCY
        offsets = offsets_of(np.bincount(times[kept], minlength=len(owner)))
        return Posterior(offsets, pair_pdfs[kept], occupancy[kept].astype(np.float32)), total


@compiled
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if low > high - 36 else high


@compiled
def _forward_backward(
    arcs: _Arcs, first_arc: Ints, low: Ints, high: Ints, first_pair: Ints, scores: Floats
) -> tuple[Floats, float]:
    """The occupancy of each (frame, pdf) pair, and the log-likelihood of all paths.

    first_arc: (states + 1,).  scores: (pairs,).  low, high, first_pair: (frames,).
    Frame t leaves one of the states low[t] to high[t], and its unit u is pair first_pair[t] + u.
    """
    source, target, unit, log_prob = arcs
    frames = len(low)
    width = (high - low).max() + 1
    alpha = np.full((frames + 1, width), -np.inf)  # row t is for the states from base[t]
    base = np.append(low, low[-1])
    alpha[0, 0] = 0
    for t in range(frames):
        for a in range(first_arc[low[t]], first_arc[high[t]]):
            there = target[a] - base[t + 1]
            if 0 <= there < width:
                step = log_prob[a] + scores[first_pair[t] + unit[a]]
                alpha[t + 1, there] = _log_add(
                    alpha[t + 1, there], alpha[t, source[a] - base[t]] + step
                )
    end = len(first_arc) - 1 - base[frames]
    occupancy = np.zeros(len(scores))
    total = alpha[frames, end]
    if total == -np.inf:
        return occupancy, total
    next_beta = np.full(width, -np.inf)
    beta = np.empty(width)
    next_beta[end] = 0
    for t in range(frames - 1, -1, -1):
        beta[:] = -np.inf
        for a in range(first_arc[low[t]], first_arc[high[t]]):
            here = source[a] - base[t]
            there = target[a] - base[t + 1]
            pair = first_pair[t] + unit[a]
            if 0 <= there < width:
                rest = log_prob[a] + scores[pair] + next_beta[there]
                beta[here] = _log_add(beta[here], rest)
                if alpha[t, here] + rest - total > -30:
                    occupancy[pair] += np.exp(alpha[t, here] + rest - total)
        next_beta, beta = beta, next_beta
    return occupancy, total
