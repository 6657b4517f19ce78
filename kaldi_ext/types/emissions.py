"""The one protocol of whatever scores frames."""

from typing import Protocol

from kaldi_ext.arrays import Floats, Ints


class PairScorer(Protocol):
    """The part of `Emissions` that rescoring a lattice needs."""

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        """The log-likelihood of `frames[times[i]]` under `pdfs[i]`, for each i.

        frames: (frames, dim).  times, pdfs and the result: (pairs,).
        """


class Emissions(PairScorer, Protocol):
    """The emission densities of all pdfs of a model."""

    @property
    def num_pdfs(self) -> int:
        """The number of pdfs, which are counted from 0."""

    @property
    def scale(self) -> float:
        """The acoustic scale that the log-likelihoods are already multiplied by."""

    def log_likelihoods(self, frames: Floats) -> Floats:
        """The (frames, pdfs) log-likelihoods of (frames, dim) frames."""
