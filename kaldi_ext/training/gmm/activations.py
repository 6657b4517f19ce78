"""Each utterance's codebook scores, cached for the passes that train weights on them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.tolerance import fit_length
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import LABELS, Kind, open_table
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.features import read_at_model_rate
from kaldi_ext.types.codebooks import Activations, Codebook

_MAX_MISSING = 0.1  # a table that lacks a larger share was made for other speech
_NO_ROWS = "frames in the table"


def write_activations(
    cache: Cache, job: int, items: Iterable[tuple[str, Activations, Ints]]
) -> None:
    """Cache each item: a key, its activations, and its alignment with the old model."""

    def arrays() -> Iterator[tuple[str, list[Floats]]]:
        for key, active, alignment in items:
            narrow_column = active.column.astype(np.min_scalar_type(active.column.max()))
            yield key, [narrow_column, active.value, active.offset, alignment]

    cache.write(job, arrays())


def read_activations(cache: Cache, job: int) -> Iterator[tuple[str, Activations, Ints]]:
    for entry in tracked(cache.entries(job)):
        column, value, offset, alignment = entry.read()
        yield entry.key, Activations(column.astype(np.int32), value, offset), alignment


def join_with_alignments(
    corpus: Corpus,
    job: int,
    rspecifier: str,
    kind: Kind,
    convert: Callable[[Any, int], tuple[Floats, int]],
    tally: Tally,
) -> Iterator[tuple[str, Floats, Ints]]:
    """Each key of the job with its rows from a user's table, and its alignment.

    `convert` takes an object of the table and the alignment's length, and gives its rows and the
    feature frames for each. A missing key is counted. A length beyond the tolerance is an error.
    """
    table = rspecifier.replace("JOB", str(job))
    keys = {key for key, _ in corpus.labels(job)}
    with open_table(table, kind, keys) as look_up:
        for key, labels in corpus.labels(job):
            if key not in corpus.speakers or not len(labels):
                tally.skip_missing(key, "speaker in utt2spk" if len(labels) else "aligned frames")
                continue
            given = look_up(key)
            if given is None or not len(given):
                tally.skip_missing(key, _NO_ROWS)
                continue
            with concerning(f"{table}: key {key}"):
                rows, step = convert(given, len(labels))
                rows = fit_length(key, rows, step, corpus.source.subsampling, len(labels), tally)
                if len(rows) != len(labels):
                    raise KaldiExtError(
                        f"has {len(given)} frames, which do not fit the alignment's {len(labels)}"
                    )
            tally.done += 1
            yield key, rows, labels.labels


def conclude_joining(corpus: Corpus, rspecifier: str, tallies: Sequence[Tally]) -> None:
    """Report on the jobs of `join_with_alignments`. Fails if the table lacks more than a few."""
    tally = Tally.total(tallies)
    lacking = [item.name for item in tally.left_out if item.reason.endswith(_NO_ROWS)]
    num_aligned = len(lacking) + tally.done
    if len(lacking) > _MAX_MISSING * num_aligned:
        raise KaldiExtError(
            f"{rspecifier}: key {lacking[0]}: is missing, as are {len(lacking)} of the"
            f" {num_aligned} utterances that {corpus.ali_dir} aligns"
        )
    corpus.conclude(tallies)


@dataclass(frozen=True)
class ActivateJob:
    corpus: Corpus
    codebook: Codebook
    features: Cache
    activations: Cache

    def run(self, number: int) -> None:
        def items() -> Iterator[tuple[str, Activations, Ints]]:
            for entry in tracked(self.features.entries(number)):
                frames, alignment = read_at_model_rate(entry, self.corpus)
                yield entry.key, self.codebook.activate(frames), alignment

        write_activations(self.activations, number, items())


def activate_features(
    space: Workspace, corpus: Corpus, codebook: Codebook, features: Cache
) -> Cache:
    activations = space.cache("activations", corpus.num_jobs)
    job = ActivateJob(corpus, codebook, features, activations)
    space.jobs("applying the codebook", "activate", job, corpus.num_jobs)
    return activations


@dataclass(frozen=True)
class ReadLabelsJob:
    corpus: Corpus
    codebook: Codebook
    rspecifier: str
    activations: Cache

    def run(self, number: int) -> Tally:
        def checked(labels: Floats, _: int) -> tuple[Floats, int]:
            self.codebook.activate(labels)  # here, its error names the table and the key
            return labels, self.corpus.source.subsampling

        tally = Tally()
        joined = join_with_alignments(self.corpus, number, self.rspecifier, LABELS, checked, tally)
        items = ((key, self.codebook.activate(labels), ali) for key, labels, ali in joined)
        write_activations(self.activations, number, items)
        return tally


def activate_labels(space: Workspace, corpus: Corpus, codebook: Codebook, rspecifier: str) -> Cache:
    """The activations of the user's own discrete labels."""
    activations = space.cache("activations", corpus.num_jobs)
    job = ReadLabelsJob(corpus, codebook, str(rspecifier), activations)
    tallies = space.jobs("applying the codebook", "activate", job, corpus.num_jobs)
    conclude_joining(corpus, rspecifier, tallies)
    return activations
