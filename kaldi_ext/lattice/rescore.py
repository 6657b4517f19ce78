"""New acoustic costs for a lattice."""

from dataclasses import replace

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.phones import phone_starts
from kaldi_ext.types.emissions import PairScorer
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.transitions import TransitionModel


def rescore_lattice(
    lattice: Lattice,
    transitions: TransitionModel,
    gmm: PairScorer,
    frames: Floats,
    old_scale: float = 0.0,
    new_scale: float = 1.0,
) -> Lattice:
    """The sorted lattice with old_scale x its acoustic costs plus new_scale x the model's.

    Only the (frame, pdf) pairs in the lattice are scored, each once. Graph costs stay.
    gmm: a `Gmm`, or any other emissions that score such pairs.
    """
    lattice = sort_lattice(lattice)
    phone_starts(lattice, transitions)  # fails if the lattice is another model's
    starts, length = arc_times(lattice)
    if length != len(frames):
        raise KaldiExtError(f"the lattice has {length} frames and the features {len(frames)}")
    times, pdfs, pair_of_id = _distinct_pairs(
        transitions.ids.pdf, lattice.offsets, lattice.transition_ids, starts, length
    )
    scores = np.asarray(gmm.pair_log_likelihoods(frames, times, pdfs), float)
    costs = new_scale * _arc_costs(scores, pair_of_id, lattice.offsets)
    if not np.isfinite(costs).all():
        raise KaldiExtError("the model's scores are not finite: the features are far out of range")
    if old_scale:
        costs += old_scale * lattice.acoustic_cost
    return replace(lattice, acoustic_cost=costs.astype(np.float32))


@compiled
def _distinct_pairs(
    pdf_of_id: Ints, offsets: Ints, ids: Ints, starts: Ints, num_frames: int
) -> tuple[Ints, Ints, Ints]:
    """The frames and pdfs of the distinct pairs, grouped by pdf, and the pair of each of `ids`."""
    # The places of each pdf in `ids` form a linked list, which is quicker than sorting them.
    first_place = np.full(pdf_of_id.max() + 1, -1, np.int32)
    next_place = np.empty(len(ids), np.int32)
    time_of = np.empty_like(next_place)
    for arc in range(len(starts) - 1, -1, -1):
        for place in range(offsets[arc + 1] - 1, offsets[arc] - 1, -1):
            pdf = pdf_of_id[ids[place]]
            next_place[place] = first_place[pdf]
            first_place[pdf] = place
            time_of[place] = starts[arc] + place - offsets[arc]

    times = np.empty_like(next_place)
    pdfs = np.empty_like(next_place)
    pair_of_id = np.empty_like(next_place)
    latest_pair = np.full(num_frames, -1, np.int32)
    count = 0
    for pdf in range(len(first_place)):
        first_pair = count
        place = first_place[pdf]
        while place >= 0:
            time = time_of[place]
            if latest_pair[time] < first_pair:
                latest_pair[time] = count
                times[count] = time
                pdfs[count] = pdf
                count += 1
            pair_of_id[place] = latest_pair[time]
            place = next_place[place]
    return times[:count], pdfs[:count], pair_of_id


@compiled
def _arc_costs(scores: Floats, pair_of_id: Ints, offsets: Ints) -> Floats:
    """The (arcs,) negated sums of the (pairs,) scores along each arc."""
    costs = np.empty(len(offsets) - 1)
    for arc in range(len(costs)):
        cost = 0.0
        for place in range(offsets[arc], offsets[arc + 1]):
            cost -= scores[pair_of_id[place]]
        costs[arc] = cost
    return costs
