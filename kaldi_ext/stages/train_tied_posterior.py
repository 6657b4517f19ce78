"""Train tied posteriors: HMM states as rows of weights over a network's outputs."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.acoustic.tied_posterior import TiedPosteriorFamily
from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, needing_nnet
from kaldi_ext.features.posteriors import priors_from, read_priors
from kaldi_ext.hmm.phone_graph import all_states_emit
from kaldi_ext.methods.tied_posteriors.targets import hybrid_weights, matched_hybrid_weights
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.stage import stage
from kaldi_ext.steps.train_tied_posterior.network import (
    compute_posteriors,
    get_networks,
    mean_posteriors,
)
from kaldi_ext.steps.train_tied_posterior.realign import realign
from kaldi_ext.steps.train_tied_posterior.word_positions import add_position_head, split_pdfs
from kaldi_ext.training.gmm.alignments import write_alignments
from kaldi_ext.training.gmm.counts import TrainingSet, count
from kaldi_ext.training.gmm.encoder_gmm import write_gmm_system
from kaldi_ext.training.gmm.features import cache_features
from kaldi_ext.training.gmm.output import ModelWriter
from kaldi_ext.training.gmm.posteriors import CachedPosteriors, read_posteriors
from kaldi_ext.training.gmm.trees import (
    States,
    cluster_on_posteriors,
    make_monophones,
    refine_on_posteriors,
)
from kaldi_ext.training.gmm.weights import TrainedWeights, train_weights
from kaldi_ext.types.codebooks import ScaledPosteriors
from kaldi_ext.types.tied import TiedModel, identity_weights

log = logging.getLogger("kaldi_ext")
ACOUSTIC_SCALE = 3.0  # unscaled, the best LM weight is about 4
PDF_HYBRID_SCALE = 1.5
OLD_ACOUSTIC_SHARE = 0.5  # for a network on the baseline's features, which errs in other places
HEAD_DEFAULTS = {  # of the small network behind a borrowed one
    "targets": "pdfs",
    "context": 1,
    "context_step": 3,
    "hidden_units": 512,
    "bottleneck": 128,
    "learning_rate": 0.002,
}


@stage
def train_tied_posterior(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: TiedPosteriorOptions | None = None,
) -> None:
    """Write a model directory over the user's posteriors, or over those of a small network.

    That network reads the baseline's features, or a hidden layer of --network beside them.
    """
    options = options or TiedPosteriorOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check(reads_features=not options.posteriors)
    if options.network:
        _check_network(corpus, options)
        options = options.with_defaults(**HEAD_DEFAULTS)
        if options.targets == "pdfs":
            options = options.with_defaults(system="hybrid")
    warn_of_idle_training(options, corpus)
    _check_priors(options)
    # In a hybrid over pdfs, each of the baseline's pdfs takes its own output. No weights are
    # trained, so it needs no networks for folds, and posteriors only for their priors.
    is_pdf_hybrid = options.system == "hybrid" and options.targets == "pdfs"
    if is_pdf_hybrid:
        options = replace(options, network_folds=1)
    states = States(system=corpus.source.system)
    split = None
    if options.network and options.word_positions:
        split = split_pdfs(corpus, is_pdf_hybrid)
        states = States(system=split.system, parents=split.parents)

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        facts: dict[str, Any] = {}
        if options.network:
            from kaldi_ext.steps.train_tied_posterior.front import borrow_network

            corpus, facts = borrow_network(space, corpus, states, options)
            if options.realign:
                corpus = realign(space, corpus, options)
        treatment = corpus.feature_chain.source.defaults

        # The network's outputs.
        networks = None
        posteriors = None
        if options.posteriors:
            top_n = 1 if is_pdf_hybrid else options.top_n
            posteriors = read_posteriors(space, corpus, options, top_n, refuses_ctc=True)
            is_pdf_hybrid = options.system == "hybrid" and _are_pdfs(posteriors, corpus, options)
        else:
            features = cache_features(space, corpus)
            networks = get_networks(space, corpus, features, options)
            if options.network:
                write_gmm_system(space, corpus, features, options)
            if not is_pdf_hybrid:
                posteriors = compute_posteriors(space, corpus, features, networks, options)

        # The states, and their weights over those outputs.
        if is_pdf_hybrid or posteriors is None:
            trained = _own_outputs(corpus, states)
            class_counts = posteriors.class_counts if posteriors else trained.occupancies + 1
            if networks and treatment.priors_from_outputs:
                class_counts = mean_posteriors(networks.final, features)
            priors = _priors(class_counts, options)
            if networks and split:
                networks, priors = add_position_head(
                    space, corpus, features, split, networks, priors, options
                )
                facts["baseline_pdfs"] = corpus.source.transitions.num_pdfs
        else:
            priors = _priors(posteriors.class_counts, options)
            states = _choose_states(space, corpus, posteriors, options)
            streams = np.array([0, len(priors)])
            speech = TrainingSet(corpus, states, posteriors.activations, streams, priors)
            trained = _weights(space, speech, priors, options)
        hybrid_scale = PDF_HYBRID_SCALE if networks else 1.0  # the user's scores stay as in Kaldi
        scale = options.acoustic_scale or (hybrid_scale if is_pdf_hybrid else ACOUSTIC_SCALE)
        model = TiedModel(trained.weights, ScaledPosteriors(priors), scale)

        # The model directory.
        write_alignments(space, corpus, states.system)
        settings = TiedPosteriorFamily.write(space.out, model, identity=is_pdf_hybrid)
        settings["network"] = networks is not None
        history = trained.history()
        facts |= trained.facts()
        if networks:
            settings["old_acoustic_share"] = treatment.old_score_factor * OLD_ACOUSTIC_SHARE
            networks.write(space.out)
            facts["network"] = networks.report
            history = {"network's held-out loss": networks.report["losses"][1:]} | history
        elif posteriors:
            settings["posterior_kind"] = options.posterior_kind
            settings["posterior_subsampling"] = posteriors.subsampling
        facts |= {"model": settings, "history": history}
        writer = ModelWriter(space.out, corpus, "train-tied-posterior", options)
        writer.write_other(TiedPosteriorFamily.name, states, trained.occupancies, **facts)
    log.info("wrote %s: %d pdfs over %d classes", exp_dir, *model.weights.shape)


def _check_network(corpus: Corpus, options: TiedPosteriorOptions) -> None:
    for flag, value in ("--posteriors", options.posteriors), ("--network-dir", options.network_dir):
        if value:
            raise KaldiExtError(f"--network and {flag} each name a network: give one of them")
    with needing_nnet("--network"):
        from kaldi_ext.steps.train_tied_posterior.front import check_borrowing
    check_borrowing(corpus)
    if options.realign and not all_states_emit(corpus.source.transitions):
        raise KaldiExtError("realigning needs HMM states that all emit: use --realign false")


def _check_priors(options: TiedPosteriorOptions) -> None:
    if not options.priors:
        return
    if options.posterior_kind == "log-likelihoods":
        raise KaldiExtError(
            "--priors cannot apply to log-likelihoods: their prior is already removed"
        )
    read_priors(options.priors, options.num_classes)


def _are_pdfs(posteriors: CachedPosteriors, corpus: Corpus, options: TiedPosteriorOptions) -> bool:
    """Whether the user's outputs are the alignments' pdfs: by --targets, or by their number."""
    width = len(posteriors.class_counts)
    num_pdfs = corpus.source.transitions.num_pdfs
    if not options.is_set("targets"):
        return width == num_pdfs
    if options.targets == "pdfs" and width != num_pdfs:
        raise KaldiExtError(
            f"--targets pdfs: {options.posteriors} has {width} classes, and {corpus.ali_dir} has"
            f" {num_pdfs} pdfs: give the alignments that the network was trained on"
        )
    return options.targets == "pdfs"


def _priors(class_counts: Floats, options: TiedPosteriorOptions) -> Floats:
    """The (classes,) priors by which the posteriors are divided."""
    if options.priors:
        return read_priors(options.priors, len(class_counts))
    if options.posteriors and options.posterior_kind == "log-likelihoods":
        return priors_from(np.ones_like(class_counts))
    return priors_from(class_counts)


def _choose_states(
    space: Workspace, corpus: Corpus, posteriors: CachedPosteriors, options: TiedPosteriorOptions
) -> States:
    if options.system != "triphone":
        return make_monophones(space, corpus, one_state=options.system != "three-state")
    if options.clustering == "baseline":
        return States(system=corpus.source.system)
    if options.clustering == "entropy":
        return refine_on_posteriors(space, corpus, posteriors, options)
    return cluster_on_posteriors(space, corpus, posteriors, options)


def _weights(
    space: Workspace, speech: TrainingSet, priors: Floats, options: TiedPosteriorOptions
) -> TrainedWeights:
    """Trained weights, or for a hybrid one output for each phone."""
    if options.system != "hybrid":
        return train_weights(space, speech, options)
    counts = count(space, "count.0", speech, Folds(options.folds, options.fold_by))
    if options.targets == "phones" and not options.posteriors:
        weights = hybrid_weights(speech.monophones().phones, len(priors))
    else:
        weights = matched_hybrid_weights(counts.by_fold.sum(axis=0), priors)
    return TrainedWeights(weights, counts.occupancies)


def _own_outputs(corpus: Corpus, states: States) -> TrainedWeights:
    occupancies = corpus.pdf_counts(states.system.transitions)
    return TrainedWeights(identity_weights(len(occupancies)), occupancies)
