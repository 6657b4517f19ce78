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
    emissions: PairScorer,
    frames: Floats,
    old_scale: float = 0.0,
    new_scale: float = 1.0,
) -> Lattice:
    """The sorted lattice with old_scale x its acoustic costs plus new_scale x the model's.

    Only the (frame, pdf) pairs in the lattice are scored, each once. Graph costs stay.
    """
    lattice = sort_lattice(lattice)
    phone_starts(lattice, transitions)  # fails if the lattice is another model's
    starts, length = arc_times(lattice)
    if length != len(frames):
        raise KaldiExtError(f"the lattice has {length} frames and the features {len(frames)}")
    runs = _runs(transitions.ids.pdf, lattice.offsets, lattice.transition_ids, starts)
    arc, pdf, start, size = runs.T
    order = np.argsort(pdf.astype(np.int64) * length + start)
    times, pdfs, first_pair = _merge_runs(runs, order)
    scores = emissions.pair_log_likelihoods(frames, times, pdfs)
    totals = np.append(0, np.cumsum(scores, dtype=float))
    costs = new_scale * np.bincount(
        arc, totals[first_pair] - totals[first_pair + size], len(starts)
    )
    if not np.isfinite(costs).all():
        raise KaldiExtError("the model's scores are not finite: the features are far out of range")
    if old_scale:
        costs += old_scale * lattice.acoustic_cost
    return replace(lattice, acoustic_cost=costs.astype(np.float32))


@compiled
def _runs(pdf_of_id: Ints, offsets: Ints, ids: Ints, starts: Ints) -> Ints:
    """Stretches of one pdf within an arc: rows of arc, pdf, first frame and length."""
    runs = np.empty((len(ids), 4), np.int32)
    count = 0
    for arc in range(len(starts)):
        last = -1
        for i in range(offsets[arc], offsets[arc + 1]):
            pdf = pdf_of_id[ids[i]]
            if pdf != last:
                runs[count, 0] = arc
                runs[count, 1] = pdf
                runs[count, 2] = starts[arc] + i - offsets[arc]
                runs[count, 3] = 0
                count = count + 1
                last = pdf
            runs[count - 1, 3] += 1
    return runs[:count]


@compiled
def _merge_runs(runs: Ints, order: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs, by pdf and time, and where each run begins among them."""
    times = np.empty(runs[:, 3].sum(), np.int32)
    pdfs = np.empty_like(times)
    first_pair = np.empty(len(runs), np.int64)
    count = 0
    last = -1
    covered = 0
    for run in order:
        pdf = runs[run, 1]
        start = runs[run, 2]
        covered = max(covered, start) if pdf == last else start
        first_pair[run] = count - (covered - start)
        last = pdf
        while covered < start + runs[run, 3]:
            times[count] = covered
            pdfs[count] = pdf
            count = count + 1
            covered = covered + 1
    return times[:count], pdfs[:count], first_pair
