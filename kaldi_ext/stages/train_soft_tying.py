"""Train by soft state-tying: a Kaldi GMM, or a discrete model of several streams."""

import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimation.codebooks import default_streams, train_quantiser
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.features import FeaturePipeline
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir, write_model_record
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.families.tied import read_acoustic
from kaldi_ext.formats.gmm import read_model, write_model
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.soft_tying.gmm import choose_gmm_nu, pool_prototypes, soft_tie_gmm
from kaldi_ext.models.codebooks import Codebook, GivenLabels
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import SoftTyingOptions
from kaldi_ext.runner.cache import cache_entries, sample_frames, summed
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.steps.idle_options import Rule, warn_of_idle, warn_of_idle_training
from kaldi_ext.steps.training.activations import codebook_steps, feature_step
from kaldi_ext.steps.training.size import with_fitting_tree, write_gmms
from kaldi_ext.steps.training.trees import Refined, convert_step, monophone_step, refine_steps
from kaldi_ext.steps.training.weights import WeightTrainer

log = logging.getLogger("kaldi_ext")
DISCRETE_SCALE = 1.5
DISCRETE_FLOOR = (
    0.1  # a frame has one label in each stream, so one unseen label must not veto a pdf
)
_SAMPLE_FRAMES_A_LABEL = 500


@dataclass(frozen=True)
class MomentsJob:
    """Moments are (2, Gaussians, 1 + 2 dim): outside and inside the held-out fold.

    For an alignment model, the trained `model` picks the Gaussians of frames before fMLLR.
    """

    corpus: Corpus
    work: Path
    options: SoftTyingOptions
    model: Path | None

    def run(self, number: int) -> dict[str, Any]:
        corpus, refined = self.corpus, Refined(self.work)
        system, folds = refined.system, corpus.folds(self.options.folds, self.options.fold_by)
        gmm = read_model(self.model)[1] if self.model else corpus.source.gmm.select(refined.parents)
        converter, moments = (
            Converter(corpus.source.transitions, system),
            np.zeros((2, *gmm.coefficients.shape)),
        )
        for utterance in corpus.utterances(number, Tally()):
            pdfs = Posterior.from_alignment(
                system.transitions.ids.pdf[converter.alignment(utterance.alignment)]
            )
            counted = utterance.unadapted if self.model else None
            with concerning(f"{corpus.data} with {corpus.ali_dir / 'final.mdl'}"):
                add_moments(
                    gmm, utterance.frames, pdfs, moments[int(folds[utterance.key] == 0)], counted
                )
        np.save(self.work / f"moments.{number}.npy", moments)
        return {}


def _train_gmm(space: Workspace, corpus: Corpus, lang: Path, options: SoftTyingOptions) -> None:
    source = corpus.source
    refined = refine_steps(space, corpus, lang, options, untied=options.states == "untied")
    transitions, parents, trained = (
        refined.system.transitions,
        refined.parents,
        space.work / "1.mdl",
    )

    def gather(name: str, model: Path | None) -> Floats:
        space.launch(name, MomentsJob(corpus, space.work, options, model), corpus.num_jobs)
        return summed(space.work, "moments", corpus.num_jobs)

    def update() -> dict[str, Any]:
        moments = gather("acc", None)
        nu, scores = options.nu, dict[float, float]()
        if nu is None:
            prototypes = pool_prototypes(
                moments[0], source.gmm, parents, options.prototype_smoothing
            )
            nu, scores = choose_gmm_nu(moments[0], moments[1], prototypes, parents, options)
            log.info("nu is %g, the best on held-out counts", nu)
        total = moments.sum(axis=0)
        gmm, history = soft_tie_gmm(
            total,
            pool_prototypes(total, source.gmm, parents, options.prototype_smoothing),
            parents,
            nu,
            options,
        )
        write_model(trained, transitions, gmm)
        return {
            "nu": nu,
            "held_out_by_nu": list(scores.items()),
            "history": {"penalised objective": history},
        }

    def update_alignment_model() -> None:
        total = gather("acc_alimdl", trained).sum(axis=0)
        prototypes = pool_prototypes(
            total, source.unadapted_gmm, parents, options.prototype_smoothing
        )
        gmm = soft_tie_gmm(total, prototypes, parents, facts["nu"], options).gmm
        write_model(space.work / "1.alimdl", transitions, gmm)

    facts = space.step("tying the GMM softly", update)
    if source.is_sat:
        space.step("making the alignment model", update_alignment_model)
    convert_step(space, corpus)
    source.carry_forward(space.out, lang)
    write_model_record(space.out, "train-soft-tying", "gmm", options, fmllr=source.is_sat, **facts)
    endings = ["mdl", "alimdl"][: 1 + source.is_sat]
    gmms = {f"final.{end}": read_model(space.work / f"1.{end}")[1] for end in endings}
    write_gmms(space.out, refined, gmms, options.max_gaussians)


def _given_model(corpus: Corpus, options: SoftTyingOptions) -> TiedModel | None:
    """The discrete model that --prototypes names, whose codebook and weights are then used."""
    if (
        options.prototypes in ("parent", "monophone")
        or ModelDir(options.prototypes).family != "discrete"
    ):
        return None
    model = read_acoustic(ModelDir(options.prototypes)).emissions
    assert isinstance(model, TiedModel)
    if isinstance(model.codebook, GivenLabels) != bool(options.labels) or not (
        FeaturePipeline.from_dir(options.prototypes).same_as(
            FeaturePipeline.from_dir(corpus.ali_dir)
        )
    ):
        raise KaldiExtError(
            f"--prototypes {options.prototypes} was trained on other features or labels"
        )
    return model


def _train_discrete(
    space: Workspace, corpus: Corpus, lang: Path, options: SoftTyingOptions
) -> None:
    given = _given_model(corpus, options)
    reason = "with --prototypes of a discrete model, whose codebook is used"
    warn_of_idle(options, Rule(given is not None, "num_streams num_labels seed", reason))
    if options.weight_floor is None:
        options = replace(options, weight_floor=DISCRETE_FLOOR)
    if options.states == "monophone":
        monophone_step(space, corpus, lang, one_state=False)
    else:
        untied = options.states == "untied" or (
            options.states is None and options.num_leaves is None
        )
        refine_steps(space, corpus, lang, options, untied)

    def make_codebook() -> Codebook:
        if given:
            return given.codebook
        if options.labels:
            return GivenLabels(offsets_of([options.num_labels] * options.num_streams))
        random = np.random.default_rng(options.seed)
        entries = cache_entries(space.work, "features", range(1, corpus.num_jobs + 1))
        sample = sample_frames(entries, _SAMPLE_FRAMES_A_LABEL * options.num_labels, random)
        pipeline = FeaturePipeline.from_dir(corpus.ali_dir)
        blocks = pipeline.delta_order + 1 if pipeline.lda is None else 0
        streams = default_streams(sample.shape[1], blocks, options.num_streams)
        return train_quantiser(sample, streams, options.num_labels, random)

    if not options.labels:
        feature_step(space, corpus)
    codebook = codebook_steps(space, corpus, make_codebook, options.labels)
    trainer = WeightTrainer(space, corpus, lang, codebook.streams, options)
    trainer.given_prototypes = given.weights if given else None

    def update() -> dict[str, Any]:
        weights, facts = trainer.soft_weights(trainer.count("count", None, baum_welch=False)[0])
        np.save(space.work / "tied.npy", weights)
        return facts

    trainer.note_tying(space.step("tying the weights softly", update))
    model = TiedModel(
        np.load(space.work / "tied.npy"), codebook, options.acoustic_scale or DISCRETE_SCALE
    )
    trainer.finish("train-soft-tying", "discrete", model)


def train_soft_tying(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: SoftTyingOptions | None = None,
) -> None:
    """Give the system more states than its data can train, and tie them softly."""
    options, lang = options or SoftTyingOptions(), Path(lang)
    corpus = Corpus(Path(data), Path(ali_dir))
    corpus.check(lang)
    warn_of_idle_training(options, corpus)
    if options.family == "gmm":
        options = with_fitting_tree(options, corpus.source.unadapted_gmm)
        defaults = asdict(SoftTyingOptions())
        for name in "prototypes", "labels", "distance", "membership", "prior_mass", "candidates":
            if getattr(options, name) != defaults[name]:
                raise KaldiExtError(f"--{name.replace('_', '-')} is for --family discrete")
        if options.states == "monophone":
            raise KaldiExtError("--states monophone is for --family discrete")
        if options.states == "untied" and options.max_gaussians:
            raise KaldiExtError("--max-gaussians cannot hold for --states untied")
    elif options.max_gaussians:
        raise KaldiExtError("--max-gaussians is for --family gmm")
    with open_workspace(Path(exp_dir), MODEL_LAYOUT, corpus.inputs(lang), options) as space:
        (_train_gmm if options.family == "gmm" else _train_discrete)(space, corpus, lang, options)
    log.info("wrote %s", exp_dir)
