"""Adaptation by soft tying: each pdf is tied to itself in the speaker-independent model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.estimation.weights import add_counts
from kaldi_ext.methods.soft_tying.gmm import auxiliary, move_prototypes, soft_tie_gmm
from kaldi_ext.methods.soft_tying.rows import Regulariser, soft_tie
from kaldi_ext.options.kaldi import SoftTyingOptions
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.tied import TiedModel

NU_GRID = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 1000.0)
MOVE_PRIOR_FRAMES = 500.0
_OWN_PROTOTYPE = SoftTyingOptions(reestimate=False, candidates=1, tying_iters=1)
Model = TypeVar("Model")


class Adaptation(Protocol[Model]):
    """How one speaker-independent model is adapted. Statistics add up over utterances."""

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns of the statistics."""

    def accumulate(self, frames: Floats, occupancy: Posterior, stats: Floats) -> None:
        """Add one utterance to `stats`. Its occupancy is over pdfs."""

    def estimator(self, stats: Floats) -> Callable[[float], Model]:
        """The adapted model as a function of nu."""

    def fit(self, adapted: Model, stats: Floats) -> float:
        """The auxiliary function of an adapted model on held-out statistics."""


@dataclass(frozen=True)
class GmmAdaptation:
    """The adaptation of a GMM, whose statistics are (Gaussians, 1 + 2 dim) moments."""

    gmm: Gmm
    moves_prototypes: bool

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        return self.gmm.coefficients.shape

    def accumulate(self, frames: Floats, occupancy: Posterior, stats: Floats) -> None:
        add_moments(self.gmm, frames, occupancy, stats)

    def estimator(self, stats: Floats) -> Callable[[float], Gmm]:
        prototypes = self.gmm
        if self.moves_prototypes:
            prototypes = move_prototypes(stats, self.gmm, MOVE_PRIOR_FRAMES)
        parents = np.arange(self.gmm.num_pdfs)
        return lambda nu: soft_tie_gmm(stats, prototypes, parents, nu, _OWN_PROTOTYPE).gmm

    def fit(self, adapted: Gmm, stats: Floats) -> float:
        return auxiliary(adapted, stats)


@dataclass(frozen=True)
class WeightAdaptation:
    """The adaptation of tied weights, whose statistics are (pdfs, components) counts."""

    model: TiedModel

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        return self.model.weights.shape

    def accumulate(self, frames: Floats, occupancy: Posterior, stats: Floats) -> None:
        add_counts(self.model.weights, self.model.codebook.activate(frames), occupancy, stats)

    def estimator(self, stats: Floats) -> Callable[[float], TiedModel]:
        seen = np.flatnonzero(stats.any(axis=1))
        regulariser = Regulariser.around(self.model.weights[seen], self.model.codebook.streams)

        def tie(nu: float) -> TiedModel:
            tied = soft_tie(stats[seen], regulariser, np.arange(len(seen)), nu, _OWN_PROTOTYPE)
            weights = self.model.weights.copy()
            weights[seen] = tied.rows
            return replace(self.model, weights=weights)

        return tie

    def fit(self, adapted: TiedModel, stats: Floats) -> float:
        used = np.nonzero(stats)
        return float(stats[used] @ np.log(np.maximum(adapted.weights[used], 1e-30)))
