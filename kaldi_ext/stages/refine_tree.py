"""Refine a tree. The trainers start with these steps, and `refine-tree` runs them alone."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import concerning
from kaldi_ext.estimators.contexts import ContextStats, gather_contexts
from kaldi_ext.estimators.refine import Criterion, derive_questions
from kaldi_ext.estimators.refine import refine_tree as split_leaves
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.lang_dir import base_phones, find_questions, phone_sets, read_phone_sets
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, write_model_record
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.experiment.workspace import Workspace, open_workspace
from kaldi_ext.formats.gmm import read_model, write_model
from kaldi_ext.formats.tables import ALIGNMENT, write_table
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines
from kaldi_ext.formats.transitions import read_transitions, write_transitions
from kaldi_ext.formats.tree import read_tree, write_tree
from kaldi_ext.formats.values import write_array_file
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.phones import frame_contexts
from kaldi_ext.models.gmm import powers
from kaldi_ext.models.system import System
from kaldi_ext.options import RefineTreeOptions, TreeOptions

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

    def write(self, system: System, parents: Ints, sums: Floats) -> None:
        write_tree(self.work / "out/tree", system.tree)
        write_transitions(self.work / "0.trans", system.transitions)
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
    system: System,
    stats: ContextStats,
    corpus: Corpus,
    lang: Path,
    work: Path,
    options: TreeOptions,
    criterion: Criterion = Criterion.GAUSSIAN,
) -> None:
    """Split the tree of `system`, and write the result as `Refined(work)`."""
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
        leaves = LEAVES_A_PARENT * corpus.source.system.tree.num_pdfs
    result = split_leaves(
        tree, stats, questions, leaves, options.min_leaf_frames, context_free, criterion
    )
    new_tree = result.tree if len(result.parents) > tree.num_pdfs else system.tree
    log.info(
        "the tree went from %d to %d pdfs, gaining %.3f a frame over %d frames",
        *(tree.num_pdfs, len(result.parents), result.gain, round(result.sums[:, 0].sum())),
    )
    if empty := np.flatnonzero(result.sums[:, 0] <= 0).tolist():
        log.warning("%d pdfs have no frames and keep their parameters: %s", len(empty), empty)
    write_integer_lines(work / "out/questions.int", questions)
    Refined(work).write(system.refined(new_tree, result.parents), result.parents, result.sums)


def refine_steps(space: Workspace, corpus: Corpus, lang: Path, options: TreeOptions) -> Refined:
    job = TreeStatsJob(corpus, space.work)
    corpus.conclude(space.jobs("gathering tree statistics", "acc_tree", job, corpus.num_jobs))

    def split() -> None:
        stats = load_contexts(space.work, corpus.num_jobs)
        grow_tree(corpus.source.system, stats, corpus, lang, space.work, options)

    space.step("refining the tree", split)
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


def refine_tree(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    exp_dir: str | Path,
    options: RefineTreeOptions | None = None,
) -> None:
    """Write a directory with a larger tree, whose pdfs are copies of their parents."""
    options, lang = options or RefineTreeOptions(), Path(lang)
    corpus = Corpus(Path(data), Path(ali_dir))
    corpus.check(lang)
    source, gmm = corpus.source, corpus.source.gmm
    with open_workspace(
        Path(exp_dir), MODEL_LAYOUT, [corpus.data, lang, source.path], options
    ) as space:
        refined = refine_steps(space, corpus, lang, options)
        job = ConvertAlignmentsJob(corpus, space.work)
        space.jobs("converting the alignments", "convert", job, corpus.num_jobs)
        transitions, parents = refined.system.transitions, refined.parents
        source.carry_forward(space.out, lang)
        if (source.path / "final.alimdl").exists():
            unadapted = read_model(source.path / "final.alimdl")[1]
            write_model(space.out / "final.alimdl", transitions, unadapted.select(parents))
        write_model_record(space.out, "refine-tree", "gmm", options, fmllr=source.is_sat)
        write_model(space.out / "final.mdl", transitions, gmm.select(parents))
