"""Train by nonreciprocal data sharing.

Cross statistics are far larger than the frames that they come from. So the corpus is passed over
once, to sort its frames by pdf. Then each job takes a share of the pdfs, and accumulates and
updates one at a time, for all iterations.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options.kaldi import NrdsOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.stage import stage
from kaldi_ext.steps.train_nrds.update import choose_neighbours, share_frames
from kaldi_ext.training.gmm.output import ModelWriter
from kaldi_ext.training.gmm.size import merge_down, with_fitting_neighbours, with_fitting_tree
from kaldi_ext.training.gmm.sort_frames import sort_aligned_frames, sort_soft_frames
from kaldi_ext.training.gmm.trees import refine_on_features

log = logging.getLogger("kaldi_ext")


@stage
def train_nrds(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: NrdsOptions | None = None,
) -> None:
    """Refine the tree of `ali_dir`, re-estimate its GMM, and write a Kaldi model directory."""
    options = options or NrdsOptions()
    if options.occupancies and options.num_leaves:
        raise KaldiExtError(
            "--occupancies have no phone context, so --num-leaves cannot split the tree"
        )
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir), options.occupancies)
    corpus.check()
    warn_of_idle_training(options, corpus)
    options = with_fitting_tree(options, corpus.source.unadapted_gmm)
    folds = Folds(options.folds, options.fold_by)

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        if options.occupancies:
            frame_files, states = sort_soft_frames(space, corpus, folds)
        else:
            states = refine_on_features(space, corpus, options)
            frame_files = sort_aligned_frames(space, corpus, states.system, folds)
        options = with_fitting_neighbours(options, states)
        neighbours = choose_neighbours(space, states, options)
        shared = share_frames(space, corpus, frame_files, states.parents, neighbours, options)
        gains = shared.gains / states.occupancies.sum()
        for iteration, gain in enumerate(gains, 1):
            log.info(
                "iteration %d: the held-out objective is %.4f a frame above W=1", iteration, gain
            )
        gmms = merge_down(shared.gmms, states.occupancies, options.max_gaussians)

        write_lines(space.out / "sharing.txt", _sharing_lines(neighbours, shared.weights))
        history = {"held-out gain a frame over W=1": gains}
        writer = ModelWriter(space.out, corpus, "train-nrds", options)
        writer.write_gmm(states, states.occupancies, gmms, history=history)
    gmm = gmms.final
    log.info("wrote %s: %d pdfs, %d Gaussians", exp_dir, gmm.num_pdfs, len(gmm.weights))


def _sharing_lines(neighbours: list[list[int]], weights: list[list[float]]) -> Iterator[str]:
    for own_neighbours, own_weights in zip(neighbours, weights, strict=True):
        pairs = zip(own_neighbours, own_weights, strict=True)
        yield " ".join(f"{pdf} {weight:.3g}" for pdf, weight in pairs)
