"""Train by soft state-tying: a Kaldi GMM, or a discrete model of several streams."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.discrete import DiscreteCodebook, DiscreteFamily, DiscreteModel
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.arrays import offsets_of
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.codebooks import default_streams, train_quantiser
from kaldi_ext.options.kaldi import SoftTyingOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import Rule, warn_of_idle, warn_of_idle_training
from kaldi_ext.steps.stage import stage
from kaldi_ext.steps.train_soft_tying.soft_gmm import tie_alignment_model, tie_gmm
from kaldi_ext.training.gmm.activations import activate_features, activate_labels
from kaldi_ext.training.gmm.alignments import write_alignments
from kaldi_ext.training.gmm.counts import TrainingSet
from kaldi_ext.training.gmm.features import cache_features, sample_frames
from kaldi_ext.training.gmm.output import ModelWriter, TrainedGmms
from kaldi_ext.training.gmm.size import merge_down, with_fitting_tree
from kaldi_ext.training.gmm.trees import make_monophones, refine_on_features
from kaldi_ext.training.gmm.weights import train_softly_tied_weights
from kaldi_ext.types.codebooks import GivenLabels
from kaldi_ext.types.tied import TiedModel

log = logging.getLogger("kaldi_ext")
STAGE = "train-soft-tying"
DISCRETE_SCALE = 1.5
# A frame has one label in each stream, so one unseen label must not veto a pdf.
DISCRETE_FLOOR = 0.1
_SAMPLE_FRAMES_PER_LABEL = 500


@stage
def train_soft_tying(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: SoftTyingOptions | None = None,
) -> None:
    """Give the system more states than its data can train, and tie them softly."""
    options = options or SoftTyingOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check()
    warn_of_idle_training(options, corpus)
    if options.family == "gmm":
        options = with_fitting_tree(options, corpus.source.unadapted_gmm)
        _refuse_discrete_options(options)
        train = _train_gmm
    else:
        if options.max_gaussians:
            raise KaldiExtError("--max-gaussians is for --family gmm")
        train = _train_discrete
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        train(space, corpus, options)
    log.info("wrote %s", exp_dir)


def _train_gmm(space: Workspace, corpus: Corpus, options: SoftTyingOptions) -> None:
    states = refine_on_features(space, corpus, options, untied=options.states == "untied")
    gmm, tying = tie_gmm(space, corpus, states, options)
    unadapted = None
    if corpus.feature_chain.has_fmllr:
        unadapted = tie_alignment_model(space, corpus, states, gmm, tying.nu, options)

    write_alignments(space, corpus, states.system)
    gmms = merge_down(TrainedGmms(gmm, unadapted), states.occupancies, options.max_gaussians)
    writer = ModelWriter(space.out, corpus, STAGE, options)
    writer.write_gmm(states, states.occupancies, gmms, **tying.facts(), history=tying.history())


def _train_discrete(space: Workspace, corpus: Corpus, options: SoftTyingOptions) -> None:
    given = _given_model(corpus, options)
    reason = "with --prototypes of a discrete model, whose codebook is used"
    warn_of_idle(options, Rule(given is not None, "num_streams num_labels seed", reason))
    if options.weight_floor is None:
        options = replace(options, weight_floor=DISCRETE_FLOOR)

    if options.states == "monophone":
        states = make_monophones(space, corpus, one_state=False)
    else:
        untied_by_default = options.states is None and options.num_leaves is None
        untied = options.states == "untied" or untied_by_default
        states = refine_on_features(space, corpus, options, untied)

    features = None if options.labels else cache_features(space, corpus)
    codebook = space.step(
        "making the codebook",
        lambda: given.codebook if given else _make_codebook(corpus, features, options),
    )
    if features is None:
        activations = activate_labels(space, corpus, codebook, str(options.labels))
    else:
        activations = activate_features(space, corpus, codebook, features)

    speech = TrainingSet(corpus, states, activations, codebook.streams)
    trained = train_softly_tied_weights(space, speech, options, given.weights if given else None)
    model = TiedModel(trained.weights, codebook, options.acoustic_scale or DISCRETE_SCALE)

    write_alignments(space, corpus, states.system)
    settings = DiscreteFamily.write(space.out, model)
    facts = trained.facts() | {"model": settings, "history": trained.history()}
    writer = ModelWriter(space.out, corpus, STAGE, options)
    writer.write_other(DiscreteFamily.name, states, trained.occupancies, **facts)


def _make_codebook(
    corpus: Corpus, features: Cache | None, options: SoftTyingOptions
) -> DiscreteCodebook:
    """A quantiser of the features. Without them, the labels are the user's."""
    if features is None:
        return GivenLabels(offsets_of([options.num_labels] * options.num_streams))
    random = np.random.default_rng(options.seed)
    sample_size = _SAMPLE_FRAMES_PER_LABEL * options.num_labels
    sample = sample_frames(features.all_entries(), sample_size, random)
    num_blocks = corpus.feature_chain.source.pipeline.num_delta_blocks
    streams = default_streams(sample.shape[1], num_blocks, options.num_streams)
    return train_quantiser(sample, streams, options.num_labels, random)


def _given_model(corpus: Corpus, options: SoftTyingOptions) -> DiscreteModel | None:
    """The discrete model that --prototypes names, whose codebook and weights are then used."""
    if options.prototypes in ("parent", "monophone"):
        return None
    directory = ModelDir(options.prototypes)
    if directory.family != DiscreteFamily.name:
        return None
    family = DiscreteFamily(directory)
    model = family.load().emissions
    has_same_input = bool(family.table_option()) == bool(options.labels)
    if not has_same_input or not family.feature_chain.same_as(corpus.feature_chain):
        raise KaldiExtError(
            f"--prototypes {options.prototypes} was trained on other features or labels"
        )
    return model


def _refuse_discrete_options(options: SoftTyingOptions) -> None:
    for name in "prototypes", "labels", "distance", "prior_mass":
        if options.is_set(name):
            raise KaldiExtError(f"--{name.replace('_', '-')} is for --family discrete")
    if options.candidates == 0:
        raise KaldiExtError(
            "--candidates 0 is for --family discrete: give a GMM a number, such as 8"
        )
    if options.states == "monophone":
        raise KaldiExtError("--states monophone is for --family discrete")
    if options.states == "untied" and options.max_gaussians:
        raise KaldiExtError("--max-gaussians cannot hold for --states untied")
