"""Train tied mixtures: by maximum likelihood, and then as an RBF network."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.acoustic.tied_mixture import TiedMixtureFamily
from kaldi_ext.estimation.codebooks import em_gaussians, kmeans_gaussians, pooled_gaussians
from kaldi_ext.features.posteriors import priors_from, read_priors
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.values import single
from kaldi_ext.options.kaldi import TiedMixtureOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.stage import stage
from kaldi_ext.steps.train_tied_mixture.connectionist import discriminate
from kaldi_ext.steps.train_tied_mixture.export_gmm import export_gmm
from kaldi_ext.training.gmm.activations import activate_features
from kaldi_ext.training.gmm.alignments import write_alignments
from kaldi_ext.training.gmm.counts import TrainingSet
from kaldi_ext.training.gmm.features import (
    HELD_OUT_FOLDS,
    cache_features,
    hold_out,
    sample_frames,
)
from kaldi_ext.training.gmm.output import ModelWriter
from kaldi_ext.training.gmm.trees import States, refine_on_features
from kaldi_ext.training.gmm.weights import train_weights
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.tied import TiedModel

log = logging.getLogger("kaldi_ext")
STAGE = "train-tied-mixture"
ACOUSTIC_SCALES = {"ml": 2.5, "bayes": 2.5, "log": 1.8}  # these bring the best LM weight near 13
OLD_ACOUSTIC_SHARE = 0.5  # alone, its few shared Gaussians lose to a SAT system
_SAMPLE_FRAMES_PER_GAUSSIAN = 150


@stage
def train_tied_mixture(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: TiedMixtureOptions | None = None,
) -> None:
    """Write a model directory, and for the mixture forms an ordinary GMM in its `gmm`."""
    options = options or TiedMixtureOptions()
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    corpus.check()
    warn_of_idle_training(options, corpus)

    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs, options) as space:
        features = cache_features(space, corpus)
        codebook = space.step(
            "making the codebook", lambda: _make_codebook(corpus, features, options).in_float32()
        )
        activations = activate_features(space, corpus, codebook, features)
        states = States(system=corpus.source.system)
        if options.num_leaves:
            states = refine_on_features(space, corpus, options)

        speech = TrainingSet(corpus, states, activations, codebook.streams)
        likeliest = train_weights(space, speech, options, left_out=HELD_OUT_FOLDS)
        # Rounded as in final.occs, from which --priors takes the priors that it replaces.
        occupancies = single(likeliest.occupancies)
        priors = priors_from(occupancies.astype(np.float64))
        start = TiedModel(likeliest.weights, codebook)
        trained = discriminate(space, speech, features, start, priors, options)
        scale = options.acoustic_scale or ACOUSTIC_SCALES[options.form]
        model = replace(trained.model, scale=scale)

        facts = likeliest.facts() | {"accuracy": trained.accuracies}
        history = likeliest.history()
        if trained.losses:
            history["held-out relative entropy"] = trained.losses
        if options.export_gaussians and not model.log_domain:
            exported = export_gmm(
                space, corpus, features, states.system, model, options.export_gaussians
            )
            facts["export"] = {"weight_kept": exported.weight_kept, "loss": exported.loss}
            (space.out / "gmm").mkdir(exist_ok=True)
            gmm_writer = ModelWriter(space.out / "gmm", corpus, STAGE, options)
            gmm_writer.write_gmm(States(system=states.system), occupancies, exported.gmms)

        write_alignments(space, corpus, states.system)
        if "export" in facts:  # that GMM has the same transition-ids
            for path in space.out.glob("ali.*.gz"):
                copy_file(path, space.out / "gmm" / path.name)
        settings = TiedMixtureFamily.write(space.out, model)
        treatment = corpus.feature_chain.source.defaults
        settings["old_acoustic_share"] = treatment.old_score_factor * OLD_ACOUSTIC_SHARE
        facts |= {"model": settings, "history": history}
        writer = ModelWriter(space.out, corpus, STAGE, options)
        writer.write_other(TiedMixtureFamily.name, states, occupancies, **facts)
    log.info("wrote %s: %d pdfs over %d Gaussians", exp_dir, *model.weights.shape)


def _make_codebook(corpus: Corpus, features: Cache, options: TiedMixtureOptions) -> Gaussians:
    size = options.num_gaussians
    random = np.random.default_rng(options.seed)
    if options.codebook == "pooled":
        gmm = corpus.source.gmm
        path = corpus.source.path / "final.occs"
        priors = read_priors(path, gmm.num_pdfs) if path.exists() else np.ones(gmm.num_pdfs)
        return pooled_gaussians(gmm, priors, size, options.top_n, random)
    training = hold_out(features, corpus).training
    sample = sample_frames(training, _SAMPLE_FRAMES_PER_GAUSSIAN * size, random)
    codebook = kmeans_gaussians(sample, size, options.top_n, random)
    return em_gaussians(sample, codebook) if options.codebook == "em" else codebook
