"""The steps of adaptation by soft tying: each speaker's statistics, nu, and the new models."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.data_scorer import DataScorer, open_scorer
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.tally import Tallied, Tally
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import concerning
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.soft_tying.enrolment import NU_GRID
from kaldi_ext.methods.soft_tying.rows import DEFAULT_NU
from kaldi_ext.options.kaldi import AdaptOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.counts import HELD_OUT, TRAINING
from kaldi_ext.types.posterior import Posterior

log = logging.getLogger("kaldi_ext")
HELD_OUT_EVERY = 4  # of a speaker's utterances, from the second on


def model_numbers(corpus: Corpus, per_speaker: bool) -> dict[str, int]:
    """The number of each speaker's model. Files go by it, because ids need not be safe in paths."""
    speakers = sorted(set(corpus.speakers.values()))
    if not per_speaker:
        return dict.fromkeys(speakers, 1)
    return {speaker: number for number, speaker in enumerate(speakers, 1)}


def speaker_file(model: ModelDir, number: int) -> str:
    return f"speakers/{number}.{family_of(model).speaker_models().suffix}"


def _places_with_copies(corpus: Corpus) -> dict[str, int]:
    """Each utterance's place among its speaker's, which its augmented copies share.

    It holds across jobs and across the speaker ids of the copies. Empty if there are no copies.
    """
    group_of = corpus.groups("utterance")
    groups = sorted(set(group_of.values()))
    if len(groups) == len(group_of):
        return {}
    speaker_of = corpus.groups("speaker")
    num_seen: Counter[str] = Counter()
    places = {}
    for group in groups:  # each is named after one of its utterances
        places[group] = num_seen[speaker_of[group]]
        num_seen[speaker_of[group]] += 1
    return {key: places[group] for key, group in group_of.items()}


class Enrolment(NamedTuple):
    """The files of each model's statistics, by its number. All would not fit in memory.

    Statistics are (2, rows, columns): of the TRAINING utterances, and of those HELD_OUT.
    """

    files: dict[int, list[Path]]

    def of_job(
        self, job: int, num_jobs: int, shape: tuple[int, ...]
    ) -> Iterator[tuple[int, Floats]]:
        """The numbers and statistics of one job's share of the models."""
        for number in sorted(self.files)[job - 1 :: num_jobs]:
            stats = np.zeros((2, *shape))
            for path in self.files[number]:
                with np.load(path) as part:
                    stats[:, part["rows"]] += part["stats"]
            yield number, stats


class _Utterance(NamedTuple):
    key: str
    speaker: str
    frames: Floats
    occupancy: Posterior  # over pdfs


@dataclass(frozen=True)
class EnrolJob:
    """A job that writes statistics to files, and gives each file with its model's number."""

    corpus: Corpus
    model_dir: Path
    options: AdaptOptions
    scratch: Path

    def run(self, number: int) -> Tallied[list[tuple[int, Path]]]:
        corpus = self.corpus
        model = ModelDir(self.model_dir)
        model_of = model_numbers(corpus, self.options.per_speaker)
        transforms = corpus.feature_chain.transform_dir
        keys = (key for key, _ in corpus.labels(number))
        tally = Tally()
        num_seen: Counter[str] = Counter()
        places = _places_with_copies(corpus)
        files: list[tuple[int, Path]] = []
        with open_scorer(
            model, corpus.data, transforms, number, self.options, keys, tally=tally
        ) as scorer:
            adaptation = scorer.family.speaker_models().adaptation(scorer.shared, self.options)
            utterances = self._utterances(number, model, scorer, tally)
            for model_number, run in groupby(utterances, lambda u: model_of[u.speaker]):
                stats = np.zeros((2, *adaptation.statistics_shape))
                for utterance in run:
                    place = places.get(utterance.key, num_seen[utterance.speaker])
                    is_held_out = place % HELD_OUT_EVERY == 1
                    num_seen[utterance.speaker] += 1
                    part = stats[HELD_OUT if is_held_out else TRAINING]
                    with concerning(f"{corpus.data} with {model.path}"):
                        adaptation.accumulate(utterance.frames, utterance.occupancy, part)
                path = self.scratch / f"enrolment.{number}.{len(files)}.npz"
                rows = np.flatnonzero(stats.any(axis=(0, 2)))
                np.savez(path, rows=rows, stats=stats[:, rows])
                files.append((model_number, path))
        return Tallied(files, tally)

    def _utterances(
        self, job: int, model: ModelDir, scorer: DataScorer, tally: Tally
    ) -> Iterator[_Utterance]:
        speakers = self.corpus.speakers
        converter = Converter(self.corpus.source.transitions, model.system)
        for key, labels in self.corpus.labels(job):
            frames = scorer.frames(key, len(labels)) if key in speakers else None
            if frames is None:
                tally.skip_missing(key, "input")
            elif tally.lengths_agree(key, len(frames), len(labels), "labels"):
                occupancy = Posterior.from_alignment(converter.pdfs(labels.labels))
                yield _Utterance(key, speakers[key], frames, occupancy)


def gather_enrolment(
    space: Workspace, corpus: Corpus, model: ModelDir, options: AdaptOptions
) -> Enrolment:
    job = EnrolJob(corpus, model.path, options, space.work)
    parts = space.jobs("gathering the enrolment", "acc", job, corpus.num_jobs)
    corpus.conclude(part.tally for part in parts)
    files: dict[int, list[Path]] = {}
    for part in parts:
        for number, path in part.result:
            files.setdefault(number, []).append(path)
    return Enrolment(files)


@dataclass(frozen=True)
class ScoreNuJob:
    """A job that gives the fit to the held-out utterances with each nu of NU_GRID."""

    model_dir: Path
    enrolment: Enrolment
    options: AdaptOptions
    num_jobs: int

    def run(self, number: int) -> Floats:
        family = family_of(ModelDir(self.model_dir))
        adaptation = family.speaker_models().adaptation(family.load().emissions, self.options)
        scores = np.zeros(len(NU_GRID))
        for _, stats in self.enrolment.of_job(number, self.num_jobs, adaptation.statistics_shape):
            if stats[HELD_OUT].any():
                adapted_with = adaptation.estimator(stats[TRAINING])
                scores += [adaptation.fit(adapted_with(nu), stats[HELD_OUT]) for nu in NU_GRID]
        return scores


def choose_enrolment_nu(
    space: Workspace, model: ModelDir, enrolment: Enrolment, options: AdaptOptions, num_jobs: int
) -> tuple[float, dict[float, float]]:
    """The best nu, and the held-out fit of each that was tried."""
    job = ScoreNuJob(model.path, enrolment, options, num_jobs)
    scores = np.sum(space.jobs("choosing nu", "choose_nu", job, num_jobs), axis=0)
    if scores.any():
        nu = NU_GRID[int(scores.argmax())]
        log.info("nu is %g, the best on held-out utterances", nu)
    else:
        nu = DEFAULT_NU
        log.info("nu is %g, since no speaker has an utterance to hold out", nu)
    return nu, dict(zip(NU_GRID, scores, strict=True))


@dataclass(frozen=True)
class AdaptJob:
    """A job that writes each model as it is made, into a copy of the directory at `out`."""

    model_dir: Path
    enrolment: Enrolment
    nu: float
    options: AdaptOptions
    num_jobs: int
    out: Path

    def run(self, number: int) -> None:
        model = ModelDir(self.model_dir)
        family = family_of(model)
        shared = family.load().emissions
        speakers = family.speaker_models()
        adaptation = speakers.adaptation(shared, self.options)
        own_models = self.enrolment.of_job(number, self.num_jobs, adaptation.statistics_shape)
        for model_number, stats in own_models:
            adapted = adaptation.estimator(stats.sum(axis=0))(self.nu)
            if self.options.per_speaker:
                speakers.write(self.out / speaker_file(model, model_number), shared, adapted)
            else:
                speakers.replace_shared(self.out, adapted)


def write_adapted_models(
    space: Workspace,
    model: ModelDir,
    enrolment: Enrolment,
    nu: float,
    options: AdaptOptions,
    num_jobs: int,
) -> None:
    """Copy the model, and add each speaker's, or replace it by one for all the speech."""

    def write() -> None:
        names = ("final.mdl", "final.alimdl", "final.occs", "tree", *family_of(model).files)
        copy_existing(model.path, names, space.out)
        if options.per_speaker:
            (space.out / "speakers").mkdir(exist_ok=True)
        job = AdaptJob(model.path, enrolment, nu, options, num_jobs, space.out)
        space.launch("adapt", job, num_jobs)

    space.step(f"adapting {len(enrolment.files)} models", write)
