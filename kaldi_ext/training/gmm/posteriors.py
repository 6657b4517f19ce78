"""A network's posteriors of the training speech, cached as activations."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.ctc_blank import BestClasses, ctc_blank
from kaldi_ext.features.posteriors import as_probabilities
from kaldi_ext.formats.tables import FRAMES
from kaldi_ext.options.kaldi import PosteriorOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.activations import (
    conclude_joining,
    join_with_alignments,
    write_activations,
)
from kaldi_ext.trees.systems import class_of_phone
from kaldi_ext.types.codebooks import Activations, ScaledPosteriors

log = logging.getLogger("kaldi_ext")
_CTC_SAMPLE_FRAMES = 10_000
AlignedPosteriors = tuple[str, Floats, Ints]  # a key, its (frames, classes) rows, and its alignment


class CachedPosteriors(NamedTuple):
    """A network's posteriors of the training speech.

    activations: the posteriors, not yet divided by their priors.
    class_counts: (classes,), their sums over all frames.
    subsampling: the feature frames for each frame that the network gives.
    """

    activations: Cache
    class_counts: Floats
    subsampling: int = 1


def write_posteriors(
    activations: Cache, job: int, items: Iterable[AlignedPosteriors], top_n: int
) -> Floats:
    """Cache the `top_n` of each row of (frames, classes), or with 0 all of them.

    Returns the sum of each class, (classes,). Without items, it is a single zero.
    """
    counts = np.zeros(1)

    def activated() -> Iterator[tuple[str, Activations, Ints]]:
        nonlocal counts
        for key, posteriors, alignment in items:
            counts = counts + posteriors.sum(axis=0, dtype=float)
            unscaled = ScaledPosteriors(np.ones(posteriors.shape[1], np.float32))
            yield key, unscaled.activate(posteriors, top_n), alignment

    write_activations(activations, job, activated())
    return counts


class TablePart(NamedTuple):
    """What one job found in its part of the table."""

    tally: Tally
    class_counts: Floats
    subsampling: int


@dataclass(frozen=True)
class ReadPosteriorsJob:
    corpus: Corpus
    options: PosteriorOptions
    top_n: int
    refuses_ctc: bool
    activations: Cache

    def run(self, number: int) -> TablePart:
        source = self.corpus.source
        # What the options leave open, the first utterance settles for the rest.
        width = self.options.num_classes
        step = self.options.posterior_subsampling or 0

        def convert(given: Any, length: int) -> tuple[Floats, int]:
            nonlocal width, step
            posteriors = as_probabilities(given, self.options.posterior_kind, width)
            width = posteriors.shape[1]
            step = step or max(1, round(length * source.subsampling / len(posteriors)))
            return posteriors, step

        tally = Tally()
        table = str(self.options.posteriors)
        items = join_with_alignments(self.corpus, number, table, FRAMES, convert, tally)
        # Once its prior is removed, a class that is hardly ever seen may win most frames.
        if self.refuses_ctc and self.options.posterior_kind != "log-likelihoods":
            items = self._unless_ctc(items, lambda: step)
        class_counts = write_posteriors(self.activations, number, items, self.top_n)
        return TablePart(tally, class_counts, step)

    def _unless_ctc(
        self, items: Iterator[AlignedPosteriors], step: Callable[[], int]
    ) -> Iterator[AlignedPosteriors]:
        """Pass the items on, and fail after the first few if they are a CTC network's.

        step: gives the feature frames for each frame of the network, once an item has been read.
        """
        source = self.corpus.source
        phone_of_id = class_of_phone(self.corpus.base_phones)[source.transitions.ids.phone]
        sample = []
        num_frames = 0
        for key, posteriors, alignment in items:
            yield key, posteriors, alignment
            sample.append(BestClasses.of(posteriors, phone_of_id[alignment]))
            num_frames += len(alignment)
            if num_frames >= _CTC_SAMPLE_FRAMES:
                break
        blank = ctc_blank(sample, step() / source.subsampling) if sample else None
        if blank is not None:
            raise KaldiExtError(
                f"{self.options.posteriors} holds a CTC network's outputs, whose blank (class"
                f" {blank}) and spikes fit no HMM state: give the CTC model itself to adapt-lm and"
                " adapt-nnet, or to --network in place of --posteriors"
            )
        yield from items


def read_posteriors(
    space: Workspace,
    corpus: Corpus,
    options: PosteriorOptions,
    top_n: int = 0,
    refuses_ctc: bool = False,
) -> CachedPosteriors:
    """Read the user's --posteriors, once. With `refuses_ctc`, a CTC network's are an error."""
    activations = space.cache("activations", corpus.num_jobs)
    job = ReadPosteriorsJob(corpus, options, top_n, refuses_ctc, activations)
    parts = space.jobs("reading the posteriors", "posteriors", job, corpus.num_jobs)
    conclude_joining(corpus, str(options.posteriors), [part.tally for part in parts])
    parts = [part for part in parts if part.tally.done]
    if len({(len(part.class_counts), part.subsampling) for part in parts}) > 1:
        raise KaldiExtError(f"{options.posteriors}: the jobs' parts differ in width or frame rate")
    class_counts = np.sum([part.class_counts for part in parts], axis=0)
    subsampling = parts[0].subsampling
    log.info(
        "the posteriors have %d classes, and a frame for every %d of features",
        len(class_counts),
        subsampling,
    )
    return CachedPosteriors(activations, class_counts, subsampling)
