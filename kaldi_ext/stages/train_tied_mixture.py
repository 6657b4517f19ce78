"""Train tied mixtures: by maximum likelihood, and then as an RBF network."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.accuracy import class_posteriors, frame_accuracy
from kaldi_ext.estimation.codebooks import em_gaussians, kmeans_gaussians, pooled_gaussians
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT
from kaldi_ext.experiment.posteriors import read_priors
from kaldi_ext.families.tied import read_codebook, write_tied_model
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.methods.tied_mixtures.connectionist import Batch, train_connectionist
from kaldi_ext.models.codebooks import Gaussians
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import TiedMixtureOptions
from kaldi_ext.runner.cache import Entry, cache_entries, sample_frames, shuffled, write_cache
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import warn_of_idle_training
from kaldi_ext.steps.training.activations import (
    HELD_OUT_FOLDS,
    codebook_steps,
    default_epochs,
    feature_step,
    read_activations,
    read_at_label_rate,
    training_entries,
)
from kaldi_ext.steps.training.export_gmm import export_step
from kaldi_ext.steps.training.trees import Refined, refine_steps
from kaldi_ext.steps.training.weights import Aligner, WeightTrainer
from kaldi_ext.trees.systems import monophone_states

log = logging.getLogger("kaldi_ext")
ACOUSTIC_SCALES = {"ml": 2.5, "bayes": 2.5, "log": 1.8}  # these bring the best LM weight near 13
SOFT_TARGETS = 4  # pdfs kept for each frame
_SAMPLE_FRAMES_A_GAUSSIAN = 150


def _top_targets(occupancy: Posterior, count: int) -> tuple[Ints, Floats]:
    """Each frame's likeliest pdfs and their probabilities, as (frames, count)."""
    times = occupancy.times
    order = np.lexsort((-occupancy.weights, times))
    rank = np.arange(len(times)) - occupancy.offsets[times]
    kept = rank < count
    pdfs, targets = (
        np.zeros((len(occupancy), count), np.int32),
        np.zeros((len(occupancy), count), np.float32),
    )
    pdfs[times[kept], rank[kept]] = occupancy.labels[order[kept]]
    targets[times[kept], rank[kept]] = occupancy.weights[order[kept]]
    return pdfs, targets / targets.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class TargetsJob:
    corpus: Corpus
    work: Path
    soft: bool

    def run(self, number: int) -> dict[str, Any]:
        align = Aligner(self.corpus.source.transitions, Refined(self.work).system, self.soft)
        weights = read_matrix(self.work / "ml/weights.mat")
        items = (
            (
                key,
                _top_targets(
                    align(alignment, weights, active)[0], SOFT_TARGETS if self.soft else 1
                ),
            )
            for key, active, alignment in read_activations(self.work, number)
        )
        write_cache(self.work, "targets", number, items)
        return {}


@dataclass(frozen=True)
class DiscriminateJob:
    """Measure the model in `ml`, train it on unless the form is ml, and write it to `trained`."""

    corpus: Corpus
    lang: Path
    work: Path
    start: dict[str, Any]
    options: TiedMixtureOptions

    def run(self, number: int) -> dict[str, Any]:
        corpus, options, old = self.corpus, self.options, self.corpus.source.transitions
        model = TiedModel(
            read_matrix(self.work / "ml/weights.mat"), read_codebook(self.work / "ml", self.start)
        )
        priors = read_priors(self.work / "out/final.occs", model.num_pdfs)
        training, held_out = training_entries(corpus, self.work)
        sets = base_phones(self.lang, old.topology)
        phones, old_phones = (
            monophone_states(t, sets)[0] for t in (Refined(self.work).system.transitions, old)
        )

        def speech(entry: Entry) -> tuple[Floats, Ints]:
            frames, alignment = read_at_label_rate(entry, corpus)
            return frames, old_phones[old.ids.pdf[alignment]]

        def accuracy(model: TiedModel) -> float:
            return frame_accuracy(
                lambda f: class_posteriors(model, priors, phones, f), map(speech, held_out)
            )

        result: dict[str, Any] = {"accuracy": {"ml": accuracy(model)}}
        if options.form != "ml":
            targets = {
                e.key: e for e in cache_entries(self.work, "targets", range(1, corpus.num_jobs + 1))
            }

            def batch(entry: Entry) -> Batch:
                return Batch(speech(entry)[0], *targets[entry.key].read())

            frames = sum(entry.length for entry in training)
            model, result["losses"] = train_connectionist(
                model,
                priors,
                lambda order: map(batch, shuffled(training, order)),
                [batch(entry) for entry in held_out],
                frames,
                options.epochs or default_epochs(frames),
                options,
                np.random.default_rng(options.seed),
            )
            result["accuracy"][options.form] = accuracy(model)
        (self.work / "trained").mkdir(exist_ok=True)
        return result | {"model": write_tied_model(self.work / "trained", model)}


def _make_codebook(corpus: Corpus, work: Path, options: TiedMixtureOptions) -> Gaussians:
    source, size, random = corpus.source, options.num_gaussians, np.random.default_rng(options.seed)
    if options.codebook == "pooled":
        occs = source.path / "final.occs"
        counts = (
            read_priors(occs, source.gmm.num_pdfs)
            if occs.exists()
            else np.ones(source.gmm.num_pdfs)
        )
        return pooled_gaussians(source.gmm, counts, size, options.top_n, random)
    sample = sample_frames(
        training_entries(corpus, work)[0], _SAMPLE_FRAMES_A_GAUSSIAN * size, random
    )
    codebook = kmeans_gaussians(sample, size, options.top_n, random)
    return em_gaussians(sample, codebook) if options.codebook == "em" else codebook


def _discriminate(
    space: Workspace, trainer: WeightTrainer, start: TiedModel, options: TiedMixtureOptions
) -> TiedModel:
    corpus, work = trainer.corpus, space.work
    (work / "ml").mkdir(exist_ok=True)
    facts = write_tied_model(work / "ml", start)
    if options.form != "ml":
        targets = TargetsJob(corpus, work, options.targets == "forward-backward")
        space.jobs("labelling the frames", "targets", targets, corpus.num_jobs)
    title = "measuring the accuracy" if options.form == "ml" else "training discriminatively"
    result = space.jobs(
        title, "discriminate", DiscriminateJob(corpus, trainer.lang, work, facts, options), 1
    )[0]
    for form, accuracy in result["accuracy"].items():
        log.info("held-out phone frame accuracy, form %s: %.2f%%", form, accuracy)
    trainer.facts["accuracy"] = result["accuracy"]
    if "losses" in result:
        trainer.history["held-out relative entropy"] = result["losses"][1:]
    scale = options.acoustic_scale or ACOUSTIC_SCALES[options.form]
    codebook = read_codebook(work / "trained", result["model"])
    return TiedModel(
        read_matrix(work / "trained/weights.mat"), codebook, scale, options.form == "log"
    )


def train_tied_mixture(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: TiedMixtureOptions | None = None,
) -> None:
    """Write a model directory, and for the mixture forms an ordinary GMM in its `gmm`."""
    options, lang = options or TiedMixtureOptions(), Path(lang)
    corpus = Corpus(Path(data), Path(ali_dir))
    corpus.check(lang)
    warn_of_idle_training(options, corpus)
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs(lang), options) as space:
        feature_step(space, corpus)
        codebook = codebook_steps(
            space, corpus, lambda: _make_codebook(corpus, space.work, options)
        )
        if options.num_leaves:
            refine_steps(space, corpus, lang, options)
        else:
            Refined(space.work).write_system(corpus.source.system)
        trainer = WeightTrainer(space, corpus, lang, codebook.streams, options)
        weights = trainer.train(options, (HELD_OUT_FOLDS, "utterance"))
        model = _discriminate(space, trainer, TiedModel(weights, codebook), options)
        if options.export_gaussians and not model.log_domain:
            trainer.facts["export"] = export_step(space, corpus, lang, model, options)
        trainer.finish("train-tied-mixture", "tied-mixture", model)
    log.info("wrote %s: %d pdfs over %d Gaussians", exp_dir, *model.weights.shape)
