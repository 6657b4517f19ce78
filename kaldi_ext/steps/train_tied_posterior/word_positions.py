"""Hearing where words begin and end: a second head, whose classes are the positions in a word."""

import logging
import math
from dataclasses import replace

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.kaldi.lang_dir import word_positions
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.posteriors import priors_from
from kaldi_ext.methods.tied_posteriors.product import product_network
from kaldi_ext.methods.tied_posteriors.targets import Targets
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_tied_posterior.network import (
    Networks,
    TrainNetworkJob,
    mean_posteriors,
    pdf_digest,
    with_half_the_epochs,
)
from kaldi_ext.trees.positions import PositionSplit, split_by_position

log = logging.getLogger("kaldi_ext")


def split_pdfs(corpus: Corpus, is_pdf_hybrid: bool) -> PositionSplit:
    """The alignments' system, with each pdf split by the word positions of the lang directory."""
    if not is_pdf_hybrid:
        raise KaldiExtError(
            "--word-positions is for a hybrid over pdfs: leave out --system and --targets"
        )
    system = corpus.source.system
    path = corpus.lang / "phones/word_boundary.int"
    if not path.exists():
        raise KaldiExtError(
            f"--word-positions needs {path}, which prepare_lang.sh writes for position-dependent"
            " phones: leave the option out"
        )
    return split_by_position(system, word_positions(corpus.lang, system.transitions.topology))


def add_position_head(
    space: Workspace,
    corpus: Corpus,
    features: Cache,
    split: PositionSplit,
    networks: Networks,
    priors: Floats,
    options: TiedPosteriorOptions,
) -> tuple[Networks, Floats]:
    """The network and the priors of the split pdfs, from those of their parents."""
    _, positions = np.unique(split.positions, return_inverse=True)
    transitions = split.system.transitions
    targets = Targets(positions[transitions.ids.pdf[1:]], np.arange(positions.max() + 1))
    smaller = replace(options, hidden_units=math.ceil(options.hidden_units / 2), bottleneck=0)
    job = TrainNetworkJob(
        corpus, features, targets, with_half_the_epochs(corpus, features, smaller)
    )
    (head,) = space.jobs("training the head of word positions", "train_positions", job, 1)
    accuracy = head.report["accuracy"]
    log.info("held-out frame accuracy of the word positions: %.2f%%", accuracy)

    network = product_network(networks.final, head.final, split.parents, positions)
    report = networks.report | {"pdfs": pdf_digest(transitions), "position_accuracy": accuracy}
    products = priors[split.parents] * mean_posteriors(head.final, features)[positions]
    return Networks(network, [], report), priors_from(products)
