"""Aligning the training speech again, with a network whose outputs are the pdfs."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats
from kaldi_ext.formats.tables import ALIGNMENT, write_table
from kaldi_ext.hmm.realign import Realigner
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_tied_posterior.network import (
    get_networks,
    mean_posteriors,
    with_half_the_epochs,
)
from kaldi_ext.training.gmm.features import cache_features
from kaldi_ext.types.network import Network

log = logging.getLogger("kaldi_ext")
MAX_MOVED_SHARE = 0.5  # of the frames. In the recipes, 12 to 28% move.


class RealignmentCounts(NamedTuple):
    frames: int
    moved: int


@dataclass(frozen=True)
class RealignJob:
    corpus: Corpus
    features: Cache
    network: Network
    priors: Floats
    out: Path

    def run(self, number: int) -> RealignmentCounts:
        source = self.corpus.source
        pdf_of_id = source.transitions.ids.pdf
        realign = Realigner(source.system)
        num_frames = 0
        num_moved = 0
        with write_table(self.out / f"ali.{number}.gz", ALIGNMENT) as write:
            for entry in tracked(self.features.entries(number)):
                frames, old = entry.read()
                posteriors = source.to_model_rate(self.network.posteriors(frames), len(old))
                phones = phone_windows(old, source.transitions, 1, 0)[0][:, 0]
                new = realign(phones, np.log(posteriors / self.priors))
                assert new is not None  # the old alignment is a path
                write(entry.key, new)
                num_frames += len(old)
                num_moved += int((pdf_of_id[new] != pdf_of_id[old]).sum())
        return RealignmentCounts(num_frames, num_moved)


def realign(space: Workspace, corpus: Corpus, options: TiedPosteriorOptions) -> Corpus:
    """The corpus, realigned by a first head on its borrowed network."""
    features = cache_features(space, corpus)
    # A longer training would learn the old alignments by heart.
    shorter = with_half_the_epochs(corpus, features, options)
    first_options = replace(shorter, targets="pdfs", network_folds=1)
    network = get_networks(space, corpus, features, first_options).final
    directory = space.work / "realigned"

    def run() -> list[RealignmentCounts]:
        directory.mkdir(exist_ok=True)
        job = RealignJob(corpus, features, network, mean_posteriors(network, features), directory)
        return list(space.launch("realign", job, corpus.num_jobs))

    parts = space.step("realigning", run)
    share = sum(part.moved for part in parts) / sum(part.frames for part in parts)
    log.info("%.0f%% of the frames moved to another pdf", 100 * share)
    if share > MAX_MOVED_SHARE:
        log.warning("the old alignments are kept: the first head has learnt too little to judge")
        return corpus
    return replace(corpus, realigned_dir=directory)
