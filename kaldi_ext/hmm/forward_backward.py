"""Forward-backward over the HMM of an utterance's phones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of, ranges
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.hmm.phone_graph import PhoneGraphs, all_states_emit
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.system import System

BAND = 4  # a frame may lie this many phones from where the alignment has it
MIN_OCCUPANCY = 1e-7


class _Arcs(NamedTuple):
    """An HMM's arcs, each field (arcs,). An arc emits one frame, with the pdf of its `unit`.

    A state has one unit, or two if its self-loop has a pdf of its own.
    """

    source: Ints
    target: Ints
    unit: Ints
    log_prob: Floats


class ForwardBackward:
    """Baum-Welch occupancies, over the phones, pronunciations and silences of an alignment."""

    def __init__(self, system: System, band: int = BAND) -> None:
        self._system = system
        self._band = band
        if not all_states_emit(system.transitions):
            raise KaldiExtError("Baum-Welch needs HMM states that all emit: use --counts viterbi")
        self._graphs = PhoneGraphs(system)

    def __call__(
        self, windows: Ints, owner: Ints, score: Callable[[Ints, Ints], Floats]
    ) -> tuple[Posterior, float]:
        """The occupancy of each pdf by frame, and the utterance's log-likelihood.

        windows: (phones, context width), each phone in its context.
        owner: (frames,), the phone that the alignment has at each frame.
        score: gives the log-likelihoods of (pairs,) times and pdfs.
        Without a path, the log-likelihood is minus infinity.
        """
        transitions = self._system.transitions

        graph = self._graphs(windows)
        ids = graph.ids
        source = graph.source
        first_state = graph.first_state
        units_per_state = 1 if transitions.topology.is_plain else 2
        unit = source * units_per_state + np.where(
            transitions.ids.is_self_loop[ids], units_per_state - 1, 0
        )
        arcs = _Arcs(source, graph.target, unit, transitions.log_probs[ids].astype(np.float64))

        # The (frame, pdf) pairs within the band.
        low = first_state[np.maximum(owner - self._band, 0)]
        high = first_state[np.minimum(owner + self._band + 1, len(windows))]
        widths = (high - low) * units_per_state
        times = np.repeat(np.arange(len(owner), dtype=np.int32), widths)
        pair_pdfs = graph.pdfs[:, :units_per_state].ravel()[ranges(low * units_per_state, widths)]
        first_pair = offsets_of(widths)[:-1] - low * units_per_state
        scores = score(times, pair_pdfs).astype(np.float64)

        occupancy, total = _forward_backward(arcs, graph.first_arc, low, high, first_pair, scores)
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
