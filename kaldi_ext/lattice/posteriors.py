"""The posteriors of a lattice's paths, frame by frame."""

import numpy as np
from scipy.sparse import csr_array

from kaldi_ext.arrays import Floats, Ints, compiled, ranges
from kaldi_ext.lattice.order import arc_times
from kaldi_ext.types.lattice import FINAL, Lattice
from kaldi_ext.types.transitions import TransitionModel


def arc_posteriors(lattice: Lattice, lm_weight: float) -> Floats:
    """(arcs,) posteriors of a sorted lattice, whose acoustic costs are divided by `lm_weight`."""
    scores = -(lattice.graph_cost + lattice.acoustic_cost.astype(float) / lm_weight)
    return _arc_posteriors(lattice.source, lattice.target, scores, lattice.num_states)


def pdf_posteriors(lattice: Lattice, transitions: TransitionModel, lm_weight: float) -> csr_array:
    """(frames, pdfs) posteriors, summed from `arc_posteriors`."""
    of_arcs = arc_posteriors(lattice, lm_weight)
    starts, length = arc_times(lattice)
    sizes = np.diff(lattice.offsets)
    places = ranges(starts, sizes), transitions.ids.pdf[lattice.transition_ids]
    weights = np.repeat(of_arcs.astype(np.float32), sizes)
    return csr_array((weights, places), (length, transitions.num_pdfs))


@compiled
def _arc_posteriors(source: Ints, target: Ints, scores: Floats, num_states: int) -> Floats:
    alphas = np.full(num_states + 1, -np.inf)  # the last entry is FINAL's
    alphas[0] = 0.0
    for arc in range(len(source)):
        alphas[target[arc]] = np.logaddexp(alphas[target[arc]], alphas[source[arc]] + scores[arc])
    betas = np.full(num_states + 1, -np.inf)
    betas[FINAL] = 0.0
    for arc in range(len(source) - 1, -1, -1):
        betas[source[arc]] = np.logaddexp(betas[source[arc]], betas[target[arc]] + scores[arc])
    return np.exp(alphas[source] + scores + betas[target] - alphas[FINAL])
