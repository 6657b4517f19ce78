"""The training alignments, converted to a new model's states."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.errors import concerning
from kaldi_ext.formats.tables import ALIGNMENT, write_table
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.system import System


def converted_labels(
    corpus: Corpus, job: int, system: System, directory: Path
) -> Iterator[tuple[str, Posterior]]:
    """One job's alignments in the transition-ids of `system`.

    On the way, they are written to `directory`. The file appears once all have been taken.
    """
    converter = Converter(corpus.source.transitions, system)
    old = corpus.alignment_file(job)
    with write_table(directory / old.name, ALIGNMENT) as write:
        for key, labels in corpus.labels(job):
            with concerning(f"{old}: key {key}"):
                alignment = converter.alignment(labels.labels)
                write(key, alignment)
            yield key, Posterior.from_alignment(alignment)


@dataclass(frozen=True)
class ConvertAlignmentsJob:
    corpus: Corpus
    system: System
    directory: Path

    def run(self, number: int) -> None:
        for _ in converted_labels(self.corpus, number, self.system, self.directory):
            pass


def write_alignments(space: Workspace, corpus: Corpus, system: System) -> None:
    job = ConvertAlignmentsJob(corpus, system, space.out)
    space.jobs("converting the alignments", "convert", job, corpus.num_jobs)
