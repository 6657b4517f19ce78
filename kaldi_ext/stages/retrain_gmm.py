"""Train every mixture anew, on its own frames and on frames shifted in from its neighbours."""

import logging
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.options.kaldi import RetrainOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.retrain_gmm.update import plan_depths, retrain
from kaldi_ext.steps.stage import stage
from kaldi_ext.training.gmm.output import ModelWriter
from kaldi_ext.training.gmm.size import merge_down, with_fitting_neighbours, with_fitting_tree
from kaldi_ext.training.gmm.sort_frames import sort_weighted_frames
from kaldi_ext.training.gmm.trees import refine_on_features
from kaldi_ext.types.gmm import Gmm

log = logging.getLogger("kaldi_ext")
NUM_DEPTHS = 3
ROOM_FOR_DEPTHS = 5  # a cap below this many times the baseline's Gaussians gets one depth


@stage
def retrain_gmm(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: RetrainOptions | None = None,
) -> None:
    """Refine the tree of `ali_dir`, train a new GMM for it, and write a Kaldi model directory."""
    options = options or RetrainOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check()
    warn_of_idle_training(options, corpus)
    baseline = corpus.source.unadapted_gmm
    options = with_fitting_tree(_with_num_depths(options, baseline), baseline)

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        states = refine_on_features(space, corpus, options)
        frames = sort_weighted_frames(space, corpus, states.system, options.duration_power)
        options = with_fitting_neighbours(options, states)
        depths = space.step(
            "choosing neighbours", lambda: plan_depths(states, frames, baseline, options)
        )
        gmms = retrain(space, corpus, frames, depths, options)
        gmms = merge_down(gmms, states.occupancies, options.max_gaussians)

        writer = ModelWriter(space.out, corpus, "retrain-gmm", options)
        writer.write_gmm(states, states.occupancies, gmms)
    gmm = gmms.final
    log.info("wrote %s: %d pdfs, %d Gaussians", exp_dir, gmm.num_pdfs, len(gmm.weights))


def _with_num_depths(options: RetrainOptions, baseline: Gmm) -> RetrainOptions:
    cap = options.max_gaussians
    has_room = cap is None or cap >= ROOM_FOR_DEPTHS * len(baseline.weights)
    return replace(options, num_depths=options.num_depths or (NUM_DEPTHS if has_room else 1))
