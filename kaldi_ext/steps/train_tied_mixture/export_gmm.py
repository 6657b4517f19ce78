"""The step that turns tied mixtures into an ordinary GMM, and measures what that costs."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, add_outer, sum_arrays
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.estimation.codebooks import PRIOR_FRAMES
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.tied_mixtures.pruning import moved_with_data, prune
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.features import hold_out, read_at_model_rate
from kaldi_ext.training.gmm.output import TrainedGmms
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.gmm import Gmm, powers
from kaldi_ext.types.system import System
from kaldi_ext.types.tied import TiedModel

log = logging.getLogger("kaldi_ext")


class ExportedGmms(NamedTuple):
    """The GMMs that pruning leaves, and what it costs.

    weight_kept: the share of its weight that a pdf keeps, on average.
    loss: how far the log-likelihood of a held-out frame falls, on average.
    """

    gmms: TrainedGmms
    weight_kept: float
    loss: float


@dataclass(frozen=True)
class CodebookMomentsJob:
    """A job that gives (2, Gaussians, 1 + 2 dim) moments: after fMLLR, and before.

    The frames after fMLLR select the Gaussians for both.
    """

    corpus: Corpus
    codebook: Gaussians

    def run(self, number: int) -> Floats:
        prior = PRIOR_FRAMES / self.corpus.num_jobs * self.codebook.gmm.unit_moments()
        moments = np.stack([prior, prior])
        for utterance in self.corpus.utterances(number, Tally()):
            active = self.codebook.activate(utterance.frames)
            for frames, sums in zip((utterance.frames, utterance.unadapted), moments, strict=True):
                add_outer(active.column[:, 0], active.value[:, 0], powers(frames), sums)
        return moments


def _held_out_loss(
    corpus: Corpus, features: Cache, system: System, model: TiedModel, gmm: Gmm
) -> float:
    converter = Converter(corpus.source.transitions, system)
    losses = []
    for entry in hold_out(features, corpus).held_out:
        frames, alignment = read_at_model_rate(entry, corpus)
        times = np.arange(len(frames))
        pdfs = converter.pdfs(alignment)
        unpruned = model.pair_log_likelihoods(frames, times, pdfs) / model.scale
        losses.append(unpruned - gmm.pair_log_likelihoods(frames, times, pdfs))
    return float(np.concatenate(losses).mean())


def export_gmm(
    space: Workspace,
    corpus: Corpus,
    features: Cache,
    system: System,
    model: TiedModel[Gaussians],
    gaussians_per_pdf: int,
) -> ExportedGmms:
    def export() -> ExportedGmms:
        unadapted = None
        if corpus.feature_chain.has_fmllr:
            job = CodebookMomentsJob(corpus, model.codebook)
            with_fmllr, without = sum_arrays(space.launch("acc_alimdl", job, corpus.num_jobs))
            codebook = moved_with_data(model.codebook, with_fmllr, without)
            unadapted = prune(model.weights, codebook, gaussians_per_pdf).gmm
        pruned = prune(model.weights, model.codebook, gaussians_per_pdf)
        loss = _held_out_loss(corpus, features, system, model, pruned.gmm)
        return ExportedGmms(
            TrainedGmms(pruned.gmm, unadapted), float(pruned.weight_kept.mean()), loss
        )

    exported = space.step("exporting a GMM", export)
    log.info(
        "pruning keeps %.1f%% of the weight, and loses %.4f in log-likelihood a held-out frame",
        100 * exported.weight_kept,
        exported.loss,
    )
    return exported
