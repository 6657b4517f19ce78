"""Soft tying toward a speaker-independent model, for GMMs and for rows of weights."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.estimation.weights import add_counts
from kaldi_ext.methods.soft_tying.gmm import auxiliary, move_prototypes, soft_tie_gmm
from kaldi_ext.methods.soft_tying.rows import Regulariser, soft_tie
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import AdaptOptions, RegulariserOptions

NU_GRID = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 1000.0)
MOVE_PRIOR_FRAMES = 500.0
_OWN_PROTOTYPE = RegulariserOptions(reestimate=False, candidates=1, tying_iters=1)


def statistics_shape(model: Gmm | TiedModel) -> tuple[int, ...]:
    return model.coefficients.shape if isinstance(model, Gmm) else model.weights.shape


def add_enrolment(
    model: Gmm | TiedModel, frames: Floats, occupancy: Posterior, stats: Floats
) -> None:
    if isinstance(model, Gmm):
        add_moments(model, frames, occupancy, stats)
    else:
        add_counts(model.weights, model.codebook.activate(frames), occupancy, stats)


def adapter(
    model: Gmm | TiedModel, stats: Floats, options: AdaptOptions
) -> Callable[[float], Gmm | TiedModel]:
    """The adapted model as a function of nu. Each pdf is tied to itself in `model`."""
    if isinstance(model, Gmm):
        prototypes = (
            move_prototypes(stats, model, MOVE_PRIOR_FRAMES) if options.move_prototypes else model
        )
        own = np.arange(model.num_pdfs)
        return lambda nu: soft_tie_gmm(stats, prototypes, own, nu, _OWN_PROTOTYPE).gmm
    heard = np.flatnonzero(stats.any(axis=1))
    regulariser = Regulariser.around(model.weights[heard], model.codebook.streams)

    def tie(nu: float) -> TiedModel:
        weights = model.weights.copy()
        weights[heard] = soft_tie(
            stats[heard], regulariser, np.arange(len(heard)), nu, _OWN_PROTOTYPE
        ).rows
        return replace(model, weights=weights)

    return tie


def held_out_fit(model: Gmm | TiedModel, stats: Floats) -> float:
    if isinstance(model, Gmm):
        return auxiliary(model, stats)
    used = np.nonzero(stats)
    return float(stats[used] @ np.log(np.maximum(model.weights[used], 1e-30)))
