"""The steps that cache each utterance's features, and its codebook scores, for later passes."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.posteriors import as_probabilities
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.families.tied import read_codebook, write_codebook
from kaldi_ext.formats.tables import FRAMES, LABELS, Kind, open_table
from kaldi_ext.models.codebooks import Activations, Codebook, ScaledPosteriors
from kaldi_ext.models.frames import change_rate
from kaldi_ext.options import PosteriorOptions
from kaldi_ext.runner.cache import Entry, cache_entries, write_cache
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace

log = logging.getLogger("kaldi_ext")
HELD_OUT_FOLDS = 20  # one of so many folds of utterances decides when training stops
MAX_HELD_OUT_FRAMES = 100_000
FRAMES_TO_TRAIN_ON = 3_000_000  # with the range below, this sets the default number of epochs
EPOCH_RANGE = (4, 20)


@dataclass(frozen=True)
class CacheFeaturesJob:
    """An entry is an utterance's frames at their full rate, and its alignment."""

    corpus: Corpus
    work: Path

    def run(self, number: int) -> dict[str, Any]:
        tally = Tally()
        utterances = self.corpus.utterances(number, tally)
        write_cache(
            self.work, "features", number, ((u.key, (u.full_rate, u.alignment)) for u in utterances)
        )
        return {"tally": asdict(tally)}


def feature_step(space: Workspace, corpus: Corpus) -> None:
    job = CacheFeaturesJob(corpus, space.work)
    corpus.conclude(space.jobs("computing the features", "features", job, corpus.num_jobs))


def read_at_label_rate(entry: Entry, corpus: Corpus) -> tuple[Floats, Ints]:
    """Cached features with a frame for each of their alignment, and that alignment."""
    frames, alignment = entry.read()
    return change_rate(frames, 1, corpus.source.subsampling, len(alignment)), alignment


def training_entries(corpus: Corpus, work: Path) -> tuple[list[Entry], list[Entry]]:
    """The cached features to train on, and those held out."""
    entries = cache_entries(work, "features", range(1, corpus.num_jobs + 1))
    folds = corpus.folds(HELD_OUT_FOLDS, "utterance")
    training, held_out = (
        [e for e in entries if (folds[e.key] == 0) == side] for side in (False, True)
    )
    if not training or not held_out:
        raise KaldiExtError(f"{corpus.data}: too few aligned utterances to hold some out")
    enough = np.searchsorted(np.cumsum([entry.length for entry in held_out]), MAX_HELD_OUT_FRAMES)
    return training, held_out[:: -(-len(held_out) // (int(enough) + 1))]


def default_epochs(num_frames: int) -> int:
    return int(np.clip(round(FRAMES_TO_TRAIN_ON / num_frames), *EPOCH_RANGE))


def write_activations(work: Path, job: int, items: Iterable[tuple[str, Activations, Ints]]) -> None:
    """Each item is a key, its activations, and its alignment with the old model."""

    def packed(active: Activations) -> Activations:
        return active._replace(column=active.column.astype(np.min_scalar_type(active.column.max())))

    write_cache(work, "active", job, ((key, (*packed(active), ali)) for key, active, ali in items))


def read_activations(work: Path, job: int) -> Iterator[tuple[str, Activations, Ints]]:
    for entry in tracked(cache_entries(work, "active", [job])):
        column, value, offset, alignment = entry.read()
        yield entry.key, Activations(column.astype(np.int32), value, offset), alignment


def _from_table(
    corpus: Corpus,
    job: int,
    rspecifier: str,
    kind: Kind,
    tally: Tally,
    frames_of: Callable[[Any, int], Floats],
) -> Iterator[tuple[str, Floats, Ints]]:
    """Join a user's table with the alignments. A gap or a wrong length is an error."""
    table, keys = rspecifier.replace("JOB", str(job)), {key for key, _ in corpus.labels(job)}
    with open_table(table, kind, keys) as look_up:
        for key, labels in corpus.labels(job):
            if key not in corpus.speakers or not len(labels):
                tally.skip_missing(key, "speaker in utt2spk" if len(labels) else "aligned frames")
                continue
            given = look_up(key)
            if given is not None and not len(given):
                tally.skip_missing(key, f"frames in {table}")
                continue
            with concerning(f"{table}: key {key}"):
                if given is None:
                    raise KaldiExtError(f"is missing, and {corpus.ali_dir} has its alignment")
                frames = frames_of(given, len(labels))
                if len(frames) != len(labels):
                    raise KaldiExtError(
                        f"has {len(given)} frames, which do not fit the alignment's {len(labels)}"
                    )
            tally.done += 1
            yield key, frames, labels.labels


@dataclass(frozen=True)
class ActivateJob:
    """Apply the codebook in `out` to the cached features, or to the user's `labels`."""

    corpus: Corpus
    work: Path
    codebook: dict[str, Any]
    labels: str

    def run(self, number: int) -> dict[str, Any]:
        codebook, tally = read_codebook(self.work / "out", self.codebook), Tally()

        def features() -> Iterator[tuple[str, Floats, Ints]]:
            for entry in tracked(cache_entries(self.work, "features", [number])):
                yield entry.key, *read_at_label_rate(entry, self.corpus)

        def checked(labels: Floats, _: int) -> Floats:
            codebook.activate(labels)
            return labels

        items = (
            _from_table(self.corpus, number, self.labels, LABELS, tally, checked)
            if self.labels
            else features()
        )
        write_activations(
            self.work, number, ((key, codebook.activate(f), ali) for key, f, ali in items)
        )
        return {"tally": asdict(tally)}


def codebook_steps(
    space: Workspace, corpus: Corpus, make: Callable[[], Codebook], labels: str = ""
) -> Codebook:
    facts = space.step("making the codebook", lambda: write_codebook(space.out, make()))
    job = ActivateJob(corpus, space.work, facts, labels)
    results = space.jobs("applying the codebook", "activate", job, corpus.num_jobs)
    if labels:
        corpus.conclude(results)
    return read_codebook(space.out, facts)


class PosteriorFacts(NamedTuple):
    class_counts: Floats
    subsampling: int


def write_posteriors(
    work: Path, job: int, items: Iterable[tuple[str, Floats, Ints]], top_n: int
) -> Floats:
    """Cache posteriors, not yet divided by their priors, and return the sum of each class."""
    counts = np.zeros(1)

    def activations() -> Iterator[tuple[str, Activations, Ints]]:
        nonlocal counts
        for key, posteriors, alignment in items:
            counts = counts + posteriors.sum(axis=0, dtype=float)
            codebook = ScaledPosteriors(np.ones(posteriors.shape[1], np.float32))
            yield key, codebook.activate(posteriors, top_n), alignment

    write_activations(work, job, activations())
    return counts


@dataclass(frozen=True)
class ReadPosteriorsJob:
    corpus: Corpus
    work: Path
    table: str
    kind: str
    width: int | None
    step: int | None
    top_n: int

    def run(self, number: int) -> dict[str, Any]:
        width, step, tally = self.width, self.step, Tally()
        model_step = self.corpus.source.subsampling

        def frames_of(given: Any, length: int) -> Floats:
            nonlocal width, step
            posteriors = as_probabilities(given, self.kind, width)
            width = posteriors.shape[1]
            step = step or max(1, round(length * model_step / len(posteriors)))
            return change_rate(posteriors, step, model_step, length)

        items = _from_table(self.corpus, number, self.table, FRAMES, tally, frames_of)
        counts = write_posteriors(self.work, number, items, self.top_n)
        return {"tally": asdict(tally), "counts": counts, "step": step}


def posterior_step(
    space: Workspace, corpus: Corpus, options: PosteriorOptions, top_n: int = 0
) -> PosteriorFacts:
    """Read the user's posteriors, once."""
    reading = options.posterior_kind, options.num_classes, options.posterior_subsampling
    job = ReadPosteriorsJob(corpus, space.work, options.posteriors, *reading, top_n)
    results = space.jobs("reading the posteriors", "posteriors", job, corpus.num_jobs)
    corpus.conclude(results)
    results = [result for result in results if result["tally"]["done"]]
    if len({(len(result["counts"]), result["step"]) for result in results}) > 1:
        raise KaldiExtError(f"{options.posteriors}: the jobs' parts differ in width or frame rate")
    facts = PosteriorFacts(
        np.sum([result["counts"] for result in results], axis=0), results[0]["step"]
    )
    log.info(
        "the posteriors have %d classes, and a frame for every %d of features",
        len(facts[0]),
        facts[1],
    )
    return facts
