"""Accumulating and updating a softly tied GMM."""

import logging
from dataclasses import dataclass

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.arrays import Floats, sum_arrays
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import concerning
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.soft_tying.gmm import choose_gmm_nu, pool_prototypes, soft_tie_gmm
from kaldi_ext.methods.soft_tying.gmm_mixture import tie_to_mixture
from kaldi_ext.options.kaldi import SoftTyingOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.counts import HELD_OUT, TRAINING
from kaldi_ext.training.gmm.soft_weights import TyingReport
from kaldi_ext.training.gmm.trees import RefinedStates
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.system import System

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class MomentsJob:
    """A job that gives (2, Gaussians, 1 + 2 dim) moments: of TRAINING and of HELD_OUT.

    With `before_fmllr`, the frames after fMLLR choose the Gaussians, and those before are summed.
    """

    corpus: Corpus
    system: System
    gmm: Gmm
    folds: Folds
    before_fmllr: bool

    def run(self, number: int) -> Floats:
        corpus = self.corpus
        fold_of = corpus.folds(*self.folds)
        converter = Converter(corpus.source.transitions, self.system)
        moments = np.zeros((2, *self.gmm.coefficients.shape))
        for utterance in corpus.utterances(number, Tally()):
            occupancy = Posterior.from_alignment(converter.pdfs(utterance.alignment))
            summed = utterance.unadapted if self.before_fmllr else None
            part = HELD_OUT if fold_of[utterance.key] == 0 else TRAINING
            with concerning(f"{corpus.data} with {corpus.ali_dir / 'final.mdl'}"):
                add_moments(self.gmm, utterance.frames, occupancy, moments[part], summed)
        return moments


def tie_gmm(
    space: Workspace, corpus: Corpus, states: RefinedStates, options: SoftTyingOptions
) -> tuple[Gmm, TyingReport]:
    """Train the GMM: each pdf starts as its parent, and is tied to the pool of its siblings."""
    baseline = corpus.source.gmm
    parents = states.parents
    tie = soft_tie_gmm if options.candidates == 1 else tie_to_mixture

    def update() -> tuple[Gmm, TyingReport]:
        folds = Folds(options.folds, options.fold_by)
        job = MomentsJob(corpus, states.system, baseline.select(parents), folds, before_fmllr=False)
        moments = sum_arrays(space.launch("acc", job, corpus.num_jobs))
        nu = options.nu
        scores: dict[float, float] = {}
        if nu is None:
            training, held_out = moments[TRAINING], moments[HELD_OUT]
            prototypes = pool_prototypes(training, baseline, parents, options.prototype_smoothing)
            nu, scores = choose_gmm_nu(training, held_out, prototypes, parents, options, tie)
            log.info("nu is %g, the best on held-out counts", nu)
        total = moments.sum(axis=0)
        prototypes = pool_prototypes(total, baseline, parents, options.prototype_smoothing)
        tied = tie(total, prototypes, parents, nu, options)
        return tied.gmm, TyingReport(nu, scores, tied.history)

    return space.step("tying the GMM softly", update)


def tie_alignment_model(
    space: Workspace,
    corpus: Corpus,
    states: RefinedStates,
    trained: Gmm,
    nu: float,
    options: SoftTyingOptions,
) -> Gmm:
    """The counterpart of `trained` for the features before fMLLR."""

    def update() -> Gmm:
        folds = Folds(options.folds, options.fold_by)
        job = MomentsJob(corpus, states.system, trained, folds, before_fmllr=True)
        total = sum_arrays(space.launch("acc_alimdl", job, corpus.num_jobs)).sum(axis=0)
        baseline = corpus.source.unadapted_gmm
        prototypes = pool_prototypes(total, baseline, states.parents, options.prototype_smoothing)
        return soft_tie_gmm(total, prototypes, states.parents, nu, options).gmm

    return space.step("making the alignment model", update)
