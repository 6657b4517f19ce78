"""Train tied posteriors: HMM states as rows of weights over a network's outputs."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT
from kaldi_ext.experiment.posteriors import priors_from, read_priors
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.models.codebooks import ScaledPosteriors
from kaldi_ext.models.tied import TiedModel, identity_weights
from kaldi_ext.options import TiedPosteriorOptions
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.training.activations import posterior_step
from kaldi_ext.steps.training.network import forward_step, network_steps
from kaldi_ext.steps.training.trees import Refined, entropy_steps, monophone_step
from kaldi_ext.steps.training.weights import WeightTrainer
from kaldi_ext.trees.refine import Criterion
from kaldi_ext.trees.systems import (
    merge_leaves,
    monophone_states,
    system_of,
    with_transitions_of,
)

log = logging.getLogger("kaldi_ext")
ACOUSTIC_SCALE = 3.0  # unscaled, the best LM weight is about 4
PDF_HYBRID_SCALE = 1.5
_SPLITS_A_CLUSTER = 3  # data-driven clustering starts from so many leaves for each that it keeps


def _cluster(
    space: Workspace, corpus: Corpus, lang: Path, options: TiedPosteriorOptions, width: int
) -> None:
    """Write the system's tree and transition model."""
    source, refined = corpus.source, Refined(space.work)
    if options.system != "triphone":
        monophone_step(space, corpus, lang, one_state=options.system != "three-state")
    elif options.clustering == "baseline":
        refined.write_system(source.system)
    elif options.clustering == "entropy":
        entropy_steps(space, corpus, lang, options, width)
    else:
        size = options.num_leaves or source.system.tree.num_pdfs
        fine = replace(options, num_leaves=_SPLITS_A_CLUSTER * size)

        def merge() -> None:
            system, sets = refined.system, base_phones(lang, source.transitions.topology)
            if system.tree.num_pdfs == len(refined.sums):  # or else an earlier run has merged them
                groups = monophone_states(system.transitions, sets)[1]
                tree = merge_leaves(system.tree, refined.sums, groups, size, Criterion.ENTROPY)[0]
                merged = system_of(tree, system.transitions.topology)
                refined.write_system(
                    with_transitions_of(
                        merged, source.transitions, corpus.transition_counts(), sets
                    )
                )
            (space.out / "parents.int").unlink(missing_ok=True)

        entropy_steps(space, corpus, lang, fine, width)
        space.step("merging the leaves", merge)


def _hybrid_weights(trainer: WeightTrainer, outputs_are_phones: bool) -> Floats:
    """Eq. 4. Of another network's outputs, each phone takes the one that it uses most."""
    counts = trainer.count("count.0", None, baum_welch=False)[0].sum(axis=0)
    weights = np.zeros(counts.shape, np.float32)
    weights[
        np.arange(len(counts)), trainer.phones if outputs_are_phones else counts.argmax(axis=1)
    ] = 1
    if not outputs_are_phones:
        weights[~counts.any(axis=1)] = trainer.priors  # without frames, a phone prefers none
    return weights


def _codebook(counts: Floats, options: TiedPosteriorOptions) -> ScaledPosteriors:
    given = options.priors
    return ScaledPosteriors(read_priors(given, len(counts)) if given else priors_from(counts))


def _note_network(trainer: WeightTrainer, network: dict[str, Any]) -> None:
    trainer.history["network's held-out loss"] = network["losses"][1:]
    trainer.facts["network"] = network


def _train(
    space: Workspace, corpus: Corpus, lang: Path, options: TiedPosteriorOptions
) -> TiedModel:
    inputs: dict[str, Any] = {"network": not options.posteriors}
    if options.posteriors:
        counts, step = posterior_step(space, corpus, options, options.top_n)
        inputs |= {"posterior_kind": options.posterior_kind, "posterior_subsampling": step}
        counts = np.ones_like(counts) if options.posterior_kind == "log-likelihoods" else counts
    else:
        network = network_steps(space, corpus, lang, options)
        counts = forward_step(space, corpus, options)
    codebook = _codebook(counts, options)
    _cluster(space, corpus, lang, options, len(counts))
    trainer = WeightTrainer(space, corpus, lang, codebook.streams, options, codebook.priors)
    if not options.posteriors:
        _note_network(trainer, network)
    if options.system == "hybrid":
        weights = _hybrid_weights(trainer, not options.posteriors and options.targets == "phones")
    else:
        weights = trainer.train(options)
    model = TiedModel(weights, codebook, options.acoustic_scale or ACOUSTIC_SCALE)
    trainer.finish("train-tied-posterior", "tied-posterior", model, **inputs)
    return model


def _train_pdf_hybrid(
    space: Workspace, corpus: Corpus, lang: Path, options: TiedPosteriorOptions
) -> TiedModel:
    """Each of the baseline's pdfs takes its own output, so there are no weights to train."""
    options, system = replace(options, network_folds=1), corpus.source.system
    network = network_steps(space, corpus, lang, options)
    pdfs, size = system.transitions.ids.pdf[1:], system.transitions.num_pdfs
    counts = np.bincount(pdfs, corpus.transition_counts()[1:], size)
    write_array_file(space.out / "final.occs", single(counts))
    Refined(space.work).write_system(system)
    codebook = _codebook(counts + 1, options)
    trainer = WeightTrainer(space, corpus, lang, codebook.streams, options)
    _note_network(trainer, network)
    scale = options.acoustic_scale or PDF_HYBRID_SCALE
    model = TiedModel(identity_weights(size), codebook, scale)
    trainer.finish("train-tied-posterior", "tied-posterior", model, network=True, identity=True)
    return model


def train_tied_posterior(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: TiedPosteriorOptions | None = None,
) -> None:
    """Use the user's posteriors, or train the built-in network, and write a model directory."""
    options, lang = options or TiedPosteriorOptions(), Path(lang)
    corpus = Corpus(Path(data), Path(ali_dir))
    corpus.check(lang, reads_features=not options.posteriors)
    warn_of_idle_training(options, corpus)
    if options.priors:
        if options.posterior_kind == "log-likelihoods":
            raise KaldiExtError(
                "--priors cannot apply to log-likelihoods: their prior is already removed"
            )
        read_priors(options.priors, options.num_classes)
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs(lang), options) as space:
        outputs_are_pdfs = options.targets == "pdfs" and not options.posteriors
        train = _train_pdf_hybrid if outputs_are_pdfs and options.system == "hybrid" else _train
        model = train(space, corpus, lang, options)
    log.info("wrote %s: %d pdfs over %d classes", exp_dir, *model.weights.shape)
