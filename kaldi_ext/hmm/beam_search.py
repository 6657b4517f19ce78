"""The Viterbi search of a training graph, with a beam."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.hmm.frame_scores import BLOCK, FrameScores, score_block
from kaldi_ext.hmm.training_graph import TrainingGraph
from kaldi_ext.types.transitions import TransitionModel

MIN_ACTIVE = 10  # states that the beam is widened to hold, like `min_active` of Kaldi's decoder


def beam_search(
    graph: TrainingGraph, transitions: TransitionModel, scores: FrameScores, beam: float
) -> Ints | None:
    """The (frames,) transition-ids of the best path, or None if none within the beam can end.

    As in Kaldi's graphs, a state's self-loops follow its transition.
    """
    ids = graph.ids[_search(graph, scores, float(beam))]
    if not len(ids):
        return None
    lasts = np.flatnonzero(~transitions.ids.is_self_loop[ids])
    firsts = np.append(0, lasts[:-1] + 1)
    ids[firsts], ids[lasts] = ids[lasts], ids[firsts]
    return ids


@compiled
def _search(graph: TrainingGraph, scores: FrameScores, beam: float) -> Ints:
    """The arc by which the best path leaves each frame, or no arcs."""
    first_arc, _, arc_scores, final_scores, entry_ranges, entry_states, entry_pdfs, _ = graph
    entry_scores = graph.entry_scores
    num_frames = len(scores.rows)
    start = len(first_arc) - 2
    # A token is the best path into a state: the arc that it came by, and the token before it.
    # The tokens of the current frame are first to end, and have a state and a total.
    tokens = np.empty((start + 2 * MIN_ACTIVE * num_frames, 2), np.uint32)
    first, end = 0, 1
    states = np.full(start + 1, start, np.uint32)
    totals = np.zeros(start + 1)
    next_states = np.empty_like(states)
    next_totals = np.empty_like(totals)
    token_of = np.zeros(start, np.int64)  # each state's latest
    blocks = np.empty((len(scores.bias), BLOCK))
    block_start = np.full(len(scores.bias), -BLOCK)
    terms = np.empty(BLOCK * len(scores.coefficients), np.float32)

    for t in range(num_frames):
        if end + start > len(tokens):
            tokens = np.concatenate((tokens, tokens))
        cutoff = _cutoff(totals, end - first, beam)
        next_end = end
        for i in range(end - first):
            if totals[i] < cutoff:
                continue
            for arc in range(first_arc[states[i]], first_arc[states[i] + 1]):
                for entry in range(entry_ranges[arc, 0], entry_ranges[arc, 1]):
                    pdf = entry_pdfs[entry]
                    if t >= block_start[pdf] + BLOCK:
                        score_block(scores, pdf, t, terms, blocks)
                        block_start[pdf] = t
                    total = totals[i] + arc_scores[arc] + entry_scores[entry]
                    total += blocks[pdf, np.uint32(t - block_start[pdf])]
                    state = entry_states[entry]
                    if token_of[state] < end:
                        token_of[state] = next_end
                        next_end += 1
                    elif total <= next_totals[np.uint32(token_of[state] - end)]:
                        continue
                    token = np.uint64(token_of[state])
                    tokens[token, 0] = arc
                    tokens[token, 1] = first + i
                    next_states[np.uint32(token_of[state] - end)] = state
                    next_totals[np.uint32(token_of[state] - end)] = total
        first, end = end, next_end
        for i in range(end - first):
            states[i] = next_states[i]
            totals[i] = next_totals[i]

    path = np.empty(num_frames, np.int64)
    best = -np.inf
    last = 0
    for i in range(end - first):
        for arc in range(first_arc[states[i]], first_arc[states[i] + 1]):
            ending = totals[i] + arc_scores[arc] + final_scores[arc]
            if ending > best:
                best = ending
                path[-1] = arc
                last = first + i
    if best == -np.inf:
        return path[:0]
    for t in range(num_frames - 2, -1, -1):
        path[t] = tokens[last, 0]
        last = int(tokens[last, 1])
    return path


@compiled
def _cutoff(totals: Floats, count: int, beam: float) -> float:
    """The least score that survives among the first `count` totals."""
    if count <= MIN_ACTIVE:
        return -np.inf
    peak = totals[0]
    for i in range(count):
        peak = max(peak, totals[i])
    cutoff = peak - beam
    while True:
        kept = 0
        for i in range(count):
            kept += totals[i] >= cutoff
        if kept >= MIN_ACTIVE or cutoff < peak - 8 * beam:
            return cutoff
        cutoff -= beam / 4
