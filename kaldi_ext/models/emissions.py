"""What rescoring needs from a model of any family."""

from typing import Protocol

from kaldi_ext.arrays import Floats, Ints


class Emissions(Protocol):
    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        """The log-likelihood of `frames[times[i]]` under `pdfs[i]`, for each i."""
