"""The Viterbi search with a beam, which scores a GMM's pdfs only where a path needs them."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of
from kaldi_ext.hmm.training_graph import TrainingGraph
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.gmm import Gmm, padded_powers, score_mixture

MIN_ACTIVE = 20  # paths that outlast a frame whatever the beam, as in Kaldi's decoder


class FrameScores(NamedTuple):
    """An utterance's scores: scale x (log-likelihood + bias), where bias is (pdfs,).

    rows: a GMM's (frames, width) powers, for its `coefficients` and `offsets`. Other models have
    no coefficients, and their rows are the (frames, pdfs) log-likelihoods.
    """

    rows: Floats
    coefficients: Floats
    offsets: Ints
    scale: float
    bias: Floats

    @classmethod
    def of(cls, emissions: Emissions, frames: Floats, scale: float, bias: Floats) -> "FrameScores":
        if isinstance(emissions, Gmm):
            emissions.check_frames(frames)
            return cls(padded_powers(frames), emissions.padded, emissions.offsets, scale, bias)
        table = np.ascontiguousarray(emissions.log_likelihoods(frames), np.float32)
        return cls(table, np.zeros((0, 0), np.float32), np.zeros(0, np.int64), scale, bias)


class _Moves(NamedTuple):
    """The ways on from each node: its loop, and the arcs of its junction.

    Junction j has the arcs first_arc[j] to first_arc[j + 1].
    """

    forward_pdfs: Ints
    loop_pdfs: Ints
    junctions: Ints
    first_arc: Ints
    targets: Ints
    arc_scores: Floats
    loop_scores: Floats
    final_scores: Floats


def beam_search(graph: TrainingGraph, scores: FrameScores, beam: float) -> Ints | None:
    """The (frames,) transition-ids of the best path, or None if none within the beam can end."""
    search = graph.search
    order = np.argsort(search.arcs.sources, kind="stable")
    first_arc = offsets_of(np.bincount(search.arcs.sources, minlength=len(search.final_scores)))
    indices = (*search[:3], first_arc, search.arcs.targets[order])
    # Unsigned indices spare the kernel a test for negative ones.
    moves = _Moves._make(
        [
            *(column.astype(np.uint32) for column in indices),
            *(search.arcs.scores[order], graph.loop_scores, search.final_scores),
        ]
    )
    steps = _search(moves, scores, float(beam))
    if not len(steps):
        return None
    nodes, is_loop = np.divmod(steps, 2)
    return np.where(is_loop, graph.loop_ids[nodes], graph.forward_ids[nodes]).astype(np.int32)


@compiled
def _search(moves: _Moves, scores: FrameScores, beam: float) -> Ints:
    """For each frame, twice the best path's node, and one more if it came by the node's loop."""
    forward_pdfs, loop_pdfs, junctions, first_arc, targets, arc_scores, loop_scores, finals = moves
    rows, coefficients, offsets, scale, bias = scores
    num_nodes = len(junctions)
    # A token is a path's last step and the token before it. A frame's tokens lie together.
    tokens = np.empty((num_nodes + 2 * MIN_ACTIVE * len(rows), 2), np.int32)
    first = end = 0
    totals = np.empty(num_nodes)  # of the frame's tokens
    # The best way into each step of the new frame, and a list of the steps that have one.
    best = np.full(2 * num_nodes, -np.inf)
    best_from = np.empty(2 * num_nodes, np.int32)
    reached = np.empty(2 * num_nodes, np.uint32)
    emitted = np.empty(len(bias))
    emitted_at = np.full(len(bias), -1, np.int32)
    terms = np.empty(len(coefficients), np.float32)
    cutoff = -np.inf

    for t in range(len(rows)):
        count = 0
        for token in range(first if t else -1, end):  # -1 stands at the start
            total = 0.0
            junction = np.uint32(0)
            if t:
                total = totals[token - first]
                if total < cutoff:
                    continue
                node = np.uint32(tokens[token, 0] >> 1)
                junction = junctions[node]
                if loop_scores[node] > -np.inf:
                    best[2 * node + 1] = total + loop_scores[node]
                    best_from[2 * node + 1] = token
                    reached[count] = 2 * node + 1
                    count += 1
            for arc in range(first_arc[junction], first_arc[junction + 1]):
                step = np.uint32(2 * targets[arc])
                if total + arc_scores[arc] > best[step]:
                    if best[step] == -np.inf:
                        reached[count] = step
                        count += 1
                    best[step] = total + arc_scores[arc]
                    best_from[step] = token

        for i in range(count):
            step = reached[i]
            pdf = loop_pdfs[step >> 1] if step & 1 else forward_pdfs[step >> 1]
            if emitted_at[pdf] != t:
                if len(coefficients):
                    low, high = offsets[pdf], offsets[pdf + 1]
                    likelihood = score_mixture(coefficients, low, high, rows[t], terms)[0]
                else:
                    likelihood = rows[t, pdf]
                emitted[pdf] = scale * (likelihood + bias[pdf])
                emitted_at[pdf] = t
            best[step] += emitted[pdf]

        if end + num_nodes > len(tokens):
            tokens = np.concatenate((tokens, tokens))
        first = end
        peak = -np.inf
        for i in range(count):  # a node keeps the better of its two steps
            loop = np.uint32(reached[i] | 1)
            entry = np.uint32(loop - 1)
            step = entry if best[entry] > best[loop] else loop
            if best[step] > -np.inf:
                tokens[end, 0] = step
                tokens[end, 1] = best_from[step]
                totals[end - first] = best[step]
                peak = max(peak, best[step])
                end += 1
            best[entry] = best[loop] = -np.inf
        cutoff = _cutoff(totals[: end - first], peak - beam)

    last = -1
    peak = -np.inf
    for token in range(first, end):
        total = totals[token - first] + finals[junctions[tokens[token, 0] >> 1]]
        if total > peak:
            peak = total
            last = token
    steps = np.empty(len(rows) if last >= 0 else 0, np.int32)
    for t in range(len(steps) - 1, -1, -1):
        steps[t] = tokens[last, 0]
        last = tokens[last, 1]
    return steps


@compiled
def _cutoff(totals: Floats, beam_edge: float) -> float:
    """The lowest total that survives: the beam's edge, or less to keep MIN_ACTIVE paths."""
    if len(totals) <= MIN_ACTIVE:
        return -np.inf
    kept = 0
    for total in totals:
        kept += total >= beam_edge
    cutoff = beam_edge
    for _ in range(kept, MIN_ACTIVE):
        below = -np.inf
        for total in totals:
            if below < total < cutoff:
                below = total
        cutoff = below
    return cutoff
