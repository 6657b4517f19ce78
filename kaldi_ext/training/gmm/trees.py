"""The steps that give a new model its states: a tree, and a transition model."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tallied, Tally
from kaldi_ext.directories.kaldi.lang_dir import phone_sets, read_phone_sets
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.lattice.phones import frame_contexts
from kaldi_ext.options.kaldi import TreeOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.jobs import Job
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.activations import read_activations
from kaldi_ext.training.gmm.posteriors import CachedPosteriors
from kaldi_ext.trees.contexts import ContextStats, gather_contexts
from kaldi_ext.trees.refine import Criterion, derive_questions, refine_tree
from kaldi_ext.trees.systems import (
    merge_leaves,
    monophone_states,
    monophone_system,
    system_of,
    with_transitions_of,
)
from kaldi_ext.types.gmm import powers
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import MAX_PDFS

log = logging.getLogger("kaldi_ext")
LEAVES_PER_PARENT = 4  # the default size, where the data allows that many splits
_LEAVES_PER_CLUSTER = 3  # data-driven clustering starts from so many leaves for each that it keeps


@dataclass(frozen=True, eq=False, kw_only=True)
class States:
    """The states of a new model.

    parents: (pdfs,), the baseline's pdf that each was split from, if they were.
    questions: the phone sets that were asked about, if any were.
    """

    system: System
    parents: Ints | None = None
    questions: list[list[int]] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RefinedStates(States):
    """States that were split from the baseline's.

    sums: (pdfs, any), the tree statistics of each pdf. The first column counts its frames.
    origins: (pdfs,), the earlier pdf that each was split off from.
    """

    parents: Ints
    origins: Ints
    sums: Floats

    @property
    def occupancies(self) -> Floats:
        return self.sums[:, 0]


def _gather(corpus: Corpus, utterances: Iterable[tuple[Ints, Floats]]) -> ContextStats:
    """Add up each utterance's (frames, any) rows by the phone contexts of its alignment."""
    transitions = corpus.source.transitions
    tree = corpus.source.system.tree.with_context()
    return gather_contexts(
        (frame_contexts(alignment, transitions, tree.context_width, tree.central_position), rows)
        for alignment, rows in utterances
    )


@dataclass(frozen=True)
class FeatureStatsJob:
    """A job that gathers tree statistics. A row is a count, the frame and its square."""

    corpus: Corpus

    def run(self, number: int) -> Tallied[ContextStats]:
        tally = Tally()
        utterances = self.corpus.utterances(number, tally)
        stats = _gather(self.corpus, ((u.alignment, powers(u.frames)) for u in utterances))
        return Tallied(stats, tally)


@dataclass(frozen=True)
class PosteriorStatsJob:
    """A job that gathers tree statistics. A row is a count and each class's posterior."""

    corpus: Corpus
    activations: Cache
    num_classes: int

    def run(self, number: int) -> Tallied[ContextStats]:
        def utterances() -> Iterator[tuple[Ints, Floats]]:
            for _, active, alignment in read_activations(self.activations, number):
                rows = np.zeros((len(alignment), 1 + self.num_classes), np.float32)
                rows[:, 0] = 1
                np.put_along_axis(rows, 1 + active.column[:, 0], active.value[:, 0], 1)
                yield alignment, rows

        return Tallied(_gather(self.corpus, utterances()), Tally())


def _accumulate(
    space: Workspace, title: str, job: Job[Tallied[ContextStats]], num_jobs: int
) -> Tallied[ContextStats]:
    def run_and_sum() -> Tallied[ContextStats]:
        tallies = []

        def pieces() -> Iterator[tuple[Ints, Floats]]:
            for part in space.launch("acc_tree", job, num_jobs):
                tallies.append(part.tally)
                yield part.result.contexts, part.result.sums

        stats = gather_contexts(pieces())
        return Tallied(stats, Tally.total(tallies))

    return space.step(title, run_and_sum)


def _questions(
    corpus: Corpus, stats: ContextStats, options: TreeOptions, criterion: Criterion
) -> list[list[int]]:
    """The tree's questions: the user's, the experiment's, or else some from the statistics."""
    system = corpus.source.system
    topology = system.transitions.topology
    path = Path(options.questions) if options.questions else find_questions(corpus.ali_dir)
    if path:
        log.info("questions: %s", path)
        return read_phone_sets(path, topology)
    log.info("questions: derived from the data, because the experiment has no questions.int")
    centre = system.tree.with_context().central_position
    derived = derive_questions(stats, centre, corpus.base_phones, criterion)
    return derived + phone_sets(corpus.lang, "extra_questions", topology)


def _untying_questions(questions: list[list[int]], base_phones: list[list[int]]) -> list[list[int]]:
    """Questions that tell any two phones apart, but never the variants of one."""
    keeping_variants = [
        sorted(question)
        for question in map(set, questions)
        if all(question.issuperset(phones) or question.isdisjoint(phones) for phones in base_phones)
    ]
    return keeping_variants + base_phones


def _split_leaves(
    corpus: Corpus, stats: ContextStats, options: TreeOptions, criterion: Criterion, untied: bool
) -> RefinedStates:
    baseline = corpus.source.system
    questions = _questions(corpus, stats, options, criterion)
    max_leaves = options.num_leaves
    if max_leaves is None:
        max_leaves = LEAVES_PER_PARENT * baseline.tree.num_pdfs
    min_frames = options.min_leaf_frames
    if untied:
        questions = _untying_questions(questions, corpus.base_phones)
        max_leaves = MAX_PDFS
        min_frames = 1
    context_free_sets = phone_sets(corpus.lang, "context_indep", baseline.transitions.topology)
    context_free = [phone for phones in context_free_sets for phone in phones]

    tree = baseline.tree.with_context()
    refined = refine_tree(tree, stats, questions, max_leaves, min_frames, context_free, criterion)
    occupancies = refined.sums[:, 0]
    log.info(
        "the tree went from %d to %d pdfs, gaining %.3f a frame over %d frames",
        tree.num_pdfs,
        len(refined.parents),
        refined.gain,
        round(occupancies.sum()),
    )
    if empty := np.flatnonzero(occupancies <= 0).tolist():
        log.warning("%d pdfs have no frames and keep their parameters: %s", len(empty), empty)
    has_grown = len(refined.parents) > tree.num_pdfs
    system = baseline.refined(refined.tree if has_grown else baseline.tree, refined.parents)
    return RefinedStates(
        system=system,
        parents=refined.parents,
        origins=refined.origins,
        questions=questions,
        sums=refined.sums,
    )


def refine_on_features(
    space: Workspace, corpus: Corpus, options: TreeOptions, untied: bool = False
) -> RefinedStates:
    """Split the baseline's tree by gain in likelihood.

    With `untied`, splitting goes on until each seen context of phone sets has its own pdf.
    """
    job = FeatureStatsJob(corpus)
    stats, tally = _accumulate(space, "gathering tree statistics", job, corpus.num_jobs)
    corpus.conclude([tally])
    return space.step(
        "refining the tree",
        lambda: _split_leaves(corpus, stats, options, Criterion.GAUSSIAN, untied),
    )


def refine_on_posteriors(
    space: Workspace, corpus: Corpus, posteriors: CachedPosteriors, options: TreeOptions
) -> RefinedStates:
    """Split the baseline's tree so that its pdfs predict the classes of the posteriors."""
    job = PosteriorStatsJob(corpus, posteriors.activations, len(posteriors.class_counts))
    title = "gathering tree statistics of the posteriors"
    stats = _accumulate(space, title, job, corpus.num_jobs).result
    return space.step(
        "refining the tree by entropy",
        lambda: _split_leaves(corpus, stats, options, Criterion.ENTROPY, untied=False),
    )


def cluster_on_posteriors(
    space: Workspace, corpus: Corpus, posteriors: CachedPosteriors, options: TreeOptions
) -> States:
    """Split finely, and then merge the leaves of each monophone state whatever their contexts."""
    num_clusters = options.num_leaves or corpus.source.system.tree.num_pdfs
    fine_options = replace(options, num_leaves=_LEAVES_PER_CLUSTER * num_clusters)
    fine = refine_on_posteriors(space, corpus, posteriors, fine_options)

    def merge() -> States:
        transitions = fine.system.transitions
        groups = monophone_states(transitions, corpus.base_phones).states
        tree, _ = merge_leaves(fine.system.tree, fine.sums, groups, num_clusters, Criterion.ENTROPY)
        system = _with_trained_transitions(system_of(tree, transitions.topology), corpus)
        return States(system=system, questions=fine.questions)

    return space.step("merging the leaves", merge)


def make_monophones(space: Workspace, corpus: Corpus, one_state: bool) -> States:
    def build() -> States:
        topology = corpus.source.transitions.topology
        system = monophone_system(topology, corpus.base_phones, one_state)
        return States(system=_with_trained_transitions(system, corpus))

    return space.step("making monophones", build)


def _with_trained_transitions(system: System, corpus: Corpus) -> System:
    counts = corpus.transition_counts()
    return with_transitions_of(system, corpus.source.transitions, counts, corpus.base_phones)
