"""The models that `improve` tries, each a stage with its options."""

import math
from collections.abc import Callable
from typing import NamedTuple

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.options.base import options_of
from kaldi_ext.options.kaldi import (
    BorrowOptions,
    ImproveOptions,
    MmiOptions,
    NrdsOptions,
    RetrainOptions,
    SoftTyingOptions,
    TiedMixtureOptions,
    TiedPosteriorOptions,
)
from kaldi_ext.steps.improve.trials import Candidate
from kaldi_ext.training.gmm.encoder_gmm import GMM_DIR
from kaldi_ext.training.gmm.features import default_epochs

NETWORK = "network"  # the folder of the model behind --network


class Stages(NamedTuple):
    """The stages of these names, which lie in the layer above."""

    retrain_gmm: Callable[..., None]
    train_mmi: Callable[..., None]
    train_nrds: Callable[..., None]
    train_soft_tying: Callable[..., None]
    train_tied_mixture: Callable[..., None]
    train_tied_posterior: Callable[..., None]


def quick_candidates(stages: Stages, max_gaussians: int | None) -> list[Candidate]:
    """The steps to the GMM that is usually the best."""
    retraining = RetrainOptions(max_gaussians=max_gaussians)
    return [
        Candidate("retrained", stages.retrain_gmm, retraining, cost=2),
        Candidate("retrained_mmi", stages.train_mmi, MmiOptions(), cost=1.5, start="retrained"),
    ]


def candidates(stages: Stages, corpus: Corpus, max_gaussians: int | None) -> list[Candidate]:
    """All the models to try: the quickest first, and then the most promising."""
    num_frames = round(corpus.transition_counts().sum()) * corpus.source.subsampling
    union = NrdsOptions(num_starts=2, growth_steps=5, max_gaussians=max_gaussians)
    union = union.with_defaults(neighbour_frames=1500.0)
    soft_tying = SoftTyingOptions(max_gaussians=max_gaussians)
    largest_codebook = max(len(corpus.source.gmm.weights) // 4, 1)
    codebook_size = min(TiedMixtureOptions().num_gaussians, largest_codebook)
    mixture = TiedMixtureOptions(num_gaussians=codebook_size, export_gaussians=0)
    return [
        Candidate("nrds", stages.train_nrds, NrdsOptions(max_gaussians=max_gaussians), cost=1),
        *quick_candidates(stages, max_gaussians),
        Candidate("nrds_union", stages.train_nrds, union, cost=1.5),
        Candidate("soft_tying", stages.train_soft_tying, soft_tying, cost=0.8),
        Candidate("hybrid", stages.train_tied_posterior, _hybrid_options(num_frames), cost=3),
        Candidate("tied_posterior", stages.train_tied_posterior, TiedPosteriorOptions(), cost=5),
        Candidate("tied_mixture", stages.train_tied_mixture, mixture, cost=5),
    ]


def borrowing_candidates(stages: Stages, options: ImproveOptions) -> list[Candidate]:
    """The models to try behind --network. The first runs it, and leaves a GMM for the others."""
    head = TiedPosteriorOptions(**options_of(options, BorrowOptions))
    nrds = NrdsOptions(max_gaussians=options.max_gaussians)
    soft_tying = SoftTyingOptions(max_gaussians=options.max_gaussians)
    start = f"{NETWORK}/{GMM_DIR}"
    return [
        Candidate(NETWORK, stages.train_tied_posterior, head, cost=0, is_required=True),
        Candidate(f"{NETWORK}_nrds", stages.train_nrds, nrds, cost=1.5, start=start),
        Candidate(
            f"{NETWORK}_soft_tying", stages.train_soft_tying, soft_tying, cost=1.5, start=start
        ),
    ]


def chain_candidates(
    stages: Stages, max_gaussians: int | None, subsampling: int
) -> list[Candidate]:
    """The models to try over a chain network's bottleneck, whose rows are `subsampling` apart."""
    tied_posterior = TiedPosteriorOptions(
        context=1, context_step=subsampling, hidden_units=256, epochs=2, network_folds=1
    )
    soft_tying = SoftTyingOptions(max_gaussians=max_gaussians)
    return [
        Candidate("nrds", stages.train_nrds, NrdsOptions(max_gaussians=max_gaussians), cost=1),
        Candidate("soft_tying", stages.train_soft_tying, soft_tying, cost=0.8),
        Candidate("tied_posterior", stages.train_tied_posterior, tied_posterior, cost=3),
    ]


def _hybrid_options(num_frames: int) -> TiedPosteriorOptions:
    """A hybrid over the baseline's pdfs, whose width follows the amount of speech."""
    units = 32 * min(max(round(math.sqrt(num_frames) / 68), 4), 32)
    return TiedPosteriorOptions(
        system="hybrid",
        network_folds=1,
        targets="pdfs",
        context_step=2,
        hidden_layers=2,
        hidden_units=units,
        bottleneck=max(units // 5 // 16 * 16, 48),
        learning_rate=0.002,
        epochs=default_epochs(num_frames // 3 + 1),  # so many outputs learn more slowly than phones
    )
