"""A small GMM system behind the borrowed network, from which the other stages can train."""

from collections.abc import Iterator
from dataclasses import dataclass

from kaldi_ext.acoustic.gmm import GmmFamily
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.front_end_files import record_feature_config
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.directories.kaldi.model_dir import write_model_record
from kaldi_ext.estimation.lda import LdaStats
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.features import read_at_model_rate
from kaldi_ext.training.gmm.small_gmm import train_small_gmm

GMM_DIR = "gmm"
GMM_DIM = 50  # no usual baseline's, so Kaldi's scripts fail rather than score the wrong features


@dataclass(frozen=True)
class LdaStatsJob:
    """A job that caches each utterance's frames with their pdfs, and gives LDA statistics."""

    corpus: Corpus
    features: Cache
    dim: int
    labelled: Cache

    def run(self, number: int) -> LdaStats:
        transitions = self.corpus.source.transitions
        stats = LdaStats.zeros(transitions.num_pdfs, self.dim)

        def entries() -> Iterator[tuple[str, tuple[Floats, Ints]]]:
            for entry in self.features.entries(number):
                frames, alignment = read_at_model_rate(entry, self.corpus)
                pdfs = transitions.ids.pdf[alignment]
                stats.add(frames, pdfs)
                yield entry.key, (frames, pdfs)

        self.labelled.write(number, entries())
        return stats


def write_gmm_system(
    space: Workspace, corpus: Corpus, features: Cache, options: TiedPosteriorOptions
) -> None:
    """Write the folder GMM_DIR. Its projection is that of `corpus`, and then a narrower one."""
    chain = corpus.feature_chain
    assert chain.projection is not None
    labelled = space.cache("labelled", corpus.num_jobs)
    job = LdaStatsJob(corpus, features, len(chain.projection), labelled)
    stats = LdaStats.total(space.jobs("labelling the frames", "label", job, corpus.num_jobs))
    lda, gmm = train_small_gmm(space, labelled, stats, GMM_DIM)

    directory = space.out / GMM_DIR
    directory.mkdir(exist_ok=True)
    chain.projected(lda).write(directory)
    record_feature_config(corpus.data, directory)
    corpus.source.carry_forward(directory, corpus.lang)
    copy_existing(corpus.ali_dir, ["tree"], directory)
    for path in map(corpus.alignment_file, range(1, corpus.num_jobs + 1)):
        copy_file(path, directory / path.name)
    if questions := find_questions(corpus.ali_dir):
        copy_file(questions, directory / "questions.int")
    write_model(directory / "final.mdl", corpus.source.transitions, gmm)
    write_array_file(directory / "final.occs", single(stats.counts))
    write_model_record(directory, "train-tied-posterior", GmmFamily.name, options)
