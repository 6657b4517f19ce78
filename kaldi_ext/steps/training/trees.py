"""The steps that give a trainer its tree and transition model."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import concerning
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.lang_dir import base_phones, phone_sets, read_phone_sets
from kaldi_ext.experiment.lineage import find_questions
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.formats.tables import ALIGNMENT, write_table
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines
from kaldi_ext.formats.transitions import read_transitions, write_transitions
from kaldi_ext.formats.tree import read_tree, write_tree
from kaldi_ext.formats.values import write_array_file
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.phones import frame_contexts
from kaldi_ext.models.gmm import powers
from kaldi_ext.models.system import System
from kaldi_ext.models.transitions import MAX_PDFS
from kaldi_ext.options import TreeOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.training.activations import read_activations
from kaldi_ext.trees.contexts import ContextStats, gather_contexts
from kaldi_ext.trees.refine import Criterion, derive_questions
from kaldi_ext.trees.refine import refine_tree as split_leaves
from kaldi_ext.trees.systems import monophone_system, with_transitions_of

log = logging.getLogger("kaldi_ext")
LEAVES_A_PARENT = 4  # the default size, where the data allows that many splits


class Refined(NamedTuple):
    """The files of a refined system in a workspace."""

    work: Path

    @property
    def system(self) -> System:
        return System(read_tree(self.work / "out/tree"), read_transitions(self.work / "0.trans"))

    @property
    def parents(self) -> Ints:
        return np.array(read_integer_lines(self.work / "out/parents.int"))[:, 1]

    @property
    def sums(self) -> Floats:
        """The tree statistics of each pdf."""
        return np.load(self.work / "leaves.npy")

    def write_system(self, system: System) -> None:
        write_tree(self.work / "out/tree", system.tree)
        write_transitions(self.work / "0.trans", system.transitions)

    def write(self, system: System, parents: Ints, sums: Floats) -> None:
        self.write_system(system)
        write_integer_lines(self.work / "out/parents.int", enumerate(parents.tolist()))
        write_array_file(self.work / "out/final.occs", sums[:, 0].astype(np.float32))
        np.save(self.work / "leaves.npy", sums)


@dataclass(frozen=True)
class TreeStatsJob:
    corpus: Corpus
    work: Path

    def run(self, number: int) -> dict[str, Any]:
        source, tally = self.corpus.source, Tally()
        tree = source.system.tree.with_context()

        def pieces() -> Iterator[tuple[Ints, Floats]]:
            for utterance in self.corpus.utterances(number, tally):
                window = tree.context_width, tree.central_position
                contexts = frame_contexts(utterance.alignment, source.transitions, *window)
                yield contexts, powers(utterance.frames)

        save_contexts(self.work, number, gather_contexts(pieces()))
        return {"tally": asdict(tally)}


def save_contexts(work: Path, job: int, stats: ContextStats) -> None:
    np.savez(work / f"contexts.{job}.npz", contexts=stats.contexts, sums=stats.sums)


def load_contexts(work: Path, num_jobs: int) -> ContextStats:
    def pieces() -> Iterator[tuple[Ints, Floats]]:
        for job in range(1, num_jobs + 1):
            with np.load(work / f"contexts.{job}.npz") as arrays:
                yield arrays["contexts"], arrays["sums"]

    return gather_contexts(pieces())


def grow_tree(
    corpus: Corpus,
    lang: Path,
    work: Path,
    options: TreeOptions,
    criterion: Criterion = Criterion.GAUSSIAN,
    untied: bool = False,
) -> None:
    """Split the baseline's tree on the jobs' statistics, and write the result as `Refined(work)`.

    With `untied`, splitting goes on until each seen context of phone sets has its own pdf.
    """
    system, stats = corpus.source.system, load_contexts(work, corpus.num_jobs)
    topology, tree = system.transitions.topology, system.tree.with_context()
    if path := Path(options.questions) if options.questions else find_questions(corpus.ali_dir):
        log.info("questions: %s", path)
        questions = read_phone_sets(path, topology)
    else:
        log.info("questions: derived from the data, because the experiment has no questions.int")
        sets = base_phones(lang, topology)
        questions = derive_questions(stats, tree.central_position, sets, criterion)
        questions += phone_sets(lang, "extra_questions", topology)
    context_free = [phone for row in phone_sets(lang, "context_indep", topology) for phone in row]
    leaves = options.num_leaves
    if leaves is None:
        leaves = LEAVES_A_PARENT * system.tree.num_pdfs
    least = options.min_leaf_frames
    if untied:
        sets = base_phones(lang, topology)
        whole = [
            q for q in map(set, questions) if all(q.issuperset(s) or q.isdisjoint(s) for s in sets)
        ]
        questions, leaves, least = [*map(sorted, whole), *sets], MAX_PDFS, 1
    result = split_leaves(tree, stats, questions, leaves, least, context_free, criterion)
    new_tree = result.tree if len(result.parents) > tree.num_pdfs else system.tree
    log.info(
        "the tree went from %d to %d pdfs, gaining %.3f a frame over %d frames",
        *(tree.num_pdfs, len(result.parents), result.gain, round(result.sums[:, 0].sum())),
    )
    if empty := np.flatnonzero(result.sums[:, 0] <= 0).tolist():
        log.warning("%d pdfs have no frames and keep their parameters: %s", len(empty), empty)
    write_integer_lines(work / "out/questions.int", questions)
    Refined(work).write(system.refined(new_tree, result.parents), result.parents, result.sums)


def refine_steps(
    space: Workspace, corpus: Corpus, lang: Path, options: TreeOptions, untied: bool = False
) -> Refined:
    job = TreeStatsJob(corpus, space.work)
    corpus.conclude(space.jobs("gathering tree statistics", "acc_tree", job, corpus.num_jobs))
    space.step(
        "refining the tree", lambda: grow_tree(corpus, lang, space.work, options, untied=untied)
    )
    return Refined(space.work)


@dataclass(frozen=True)
class PosteriorStatsJob:
    """Tree statistics of the cached posteriors."""

    corpus: Corpus
    work: Path
    width: int

    def run(self, number: int) -> dict[str, Any]:
        source = self.corpus.source
        tree = source.system.tree.with_context()

        def pieces() -> Iterator[tuple[Ints, Floats]]:
            for _, active, alignment in read_activations(self.work, number):
                rows = np.zeros((len(alignment), 1 + self.width), np.float32)
                rows[:, 0] = 1
                np.put_along_axis(rows, 1 + active.column[:, 0], active.value[:, 0], 1)
                window = tree.context_width, tree.central_position
                yield frame_contexts(alignment, source.transitions, *window), rows

        save_contexts(self.work, number, gather_contexts(pieces()))
        return {}


def entropy_steps(
    space: Workspace, corpus: Corpus, lang: Path, options: TreeOptions, width: int
) -> Refined:
    """Refine the tree so that its pdfs predict the classes of the cached posteriors."""
    job = PosteriorStatsJob(corpus, space.work, width)
    space.jobs("gathering tree statistics of the posteriors", "acc_tree", job, corpus.num_jobs)
    space.step(
        "refining the tree by entropy",
        lambda: grow_tree(corpus, lang, space.work, options, Criterion.ENTROPY),
    )
    return Refined(space.work)


def monophone_step(space: Workspace, corpus: Corpus, lang: Path, one_state: bool) -> Refined:
    def build() -> None:
        old, counts = corpus.source.transitions, corpus.transition_counts()
        sets = base_phones(lang, old.topology)
        system = monophone_system(old.topology, sets, one_state)
        Refined(space.work).write_system(with_transitions_of(system, old, counts, sets))

    space.step("making monophones", build)
    return Refined(space.work)


def write_alignments(corpus: Corpus, job: int, system: System, directory: Path) -> None:
    """Convert one job's alignments to `system`."""
    converter = Converter(corpus.source.transitions, system)
    with write_table(directory / f"ali.{job}.gz", ALIGNMENT) as write:
        for key, labels in corpus.labels(job):
            with concerning(f"{corpus.ali_dir / f'ali.{job}.gz'}: key {key}"):
                write(key, converter.alignment(labels.labels))


@dataclass(frozen=True)
class ConvertAlignmentsJob:
    corpus: Corpus
    work: Path

    def run(self, number: int) -> dict[str, Any]:
        write_alignments(self.corpus, number, Refined(self.work).system, self.work / "out")
        return {}


def convert_step(space: Workspace, corpus: Corpus) -> None:
    job = ConvertAlignmentsJob(corpus, space.work)
    space.jobs("converting the alignments", "convert", job, corpus.num_jobs)
