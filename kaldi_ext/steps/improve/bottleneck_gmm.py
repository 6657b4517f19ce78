"""A GMM system over the bottleneck of a chain network, from which the other stages can train.

The network runs once over the training speech. It realigns the phones of the given alignments,
since a chain network keeps a timing of its own.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.acoustic.gmm import GmmFamily
from kaldi_ext.acoustic.inputs.bottleneck import BottleneckSource
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.nnet3 import Nnet3Family
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tallied, Tally
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.ivector_dirs import find_ivector_dir
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.directories.kaldi.model_dir import ModelDir, write_model_record
from kaldi_ext.directories.kaldi.passed_data import write_passed_data
from kaldi_ext.errors import concerning
from kaldi_ext.estimation.lda import LdaStats
from kaldi_ext.features.pipeline import transform
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.tables import ALIGNMENT, write_table
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.hmm.realign import Realigner
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.options.kaldi import IvectorOptions, RunOptions
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.training.gmm.small_gmm import train_small_gmm
from kaldi_ext.types.nnet3 import IVECTOR

log = logging.getLogger("kaldi_ext")
DATA = "data"  # in the system's directory: the training speech, as its GMM sees it
LDA_DIM = 40


@dataclass(frozen=True)
class BottleneckJob:
    """A job that caches each utterance's bottleneck and pdfs, and writes new alignments."""

    corpus: Corpus
    network_dir: Path
    ivectors: IvectorOptions
    cache: Cache
    out: Path

    def run(self, number: int) -> Tallied[LdaStats]:
        model = ModelDir(self.network_dir)
        family = Nnet3Family(model)
        inputs = family.features(self.corpus.data, None, number, self.ivectors)
        output_layer = family.network.output_layer(1.0)
        realign = Realigner(model.system)
        old = self.corpus.source
        stats = LdaStats.zeros(*output_layer.matrix.shape)
        tally = Tally()

        def utterances() -> Iterator[tuple[str, tuple[Floats, Ints]]]:
            for key, labels in self.corpus.labels(number):
                rows = inputs.get(key)
                if rows is None:
                    tally.skip_missing(key, "features")
                    continue
                length = len(old.to_model_rate(rows, len(labels)))
                if abs(length - len(labels)) > 2:  # windows of another width give a frame less
                    tally.lengths_agree(key, length, len(labels), "labels")
                    continue
                bottleneck = family.network.bottleneck(rows)
                phones = phone_windows(labels.labels, old.transitions, 1, 0)[0][:, 0]
                with concerning(f"{self.network_dir}: key {key}"):
                    alignment = realign(phones, output_layer.log_likelihoods(bottleneck))
                if alignment is None:
                    tally.skip_missing(key, "frame for each phone")
                    continue
                write(key, alignment)
                pdfs = model.transitions.ids.pdf[alignment]
                stats.add(bottleneck, pdfs)
                tally.done += 1
                yield key, (bottleneck, pdfs)

        with write_table(self.out / f"ali.{number}.gz", ALIGNMENT) as write:
            self.cache.write(number, utterances())
        return Tallied(stats, tally)


def training_ivectors(
    network: ModelDir, corpus: Corpus, given: str, of_dev: IvectorOptions
) -> IvectorOptions:
    """The i-vectors of the training speech, in chunks as on dev. They must fit the data."""
    ivectors = IvectorOptions(frames_per_chunk=of_dev.frames_per_chunk)
    family = Nnet3Family(network)
    if IVECTOR in family.network.nnet.input_dims:
        found = find_ivector_dir(network.path, corpus.data, given, "--train-ivector-dir")
        ivectors = replace(ivectors, online_ivector_dir=str(found))
    family.check_features(corpus.data, ivectors)
    return ivectors


def bottleneck_corpus(
    corpus: Corpus, network: ModelDir, ivectors: IvectorOptions, directory: Path, cmd: str
) -> Corpus:
    """The corpus with the features and the alignments of a new system in `directory`.

    The system of an earlier run serves if it had the same inputs.
    """
    result = replace(corpus, data=directory / DATA, ali_dir=directory)
    sources = [*corpus.inputs, network.path]
    identity = identify(sources, ivectors)
    if (directory / "final.mdl").exists() and result.source.record.get("identity") == identity:
        log.info("%s: done before", directory.name)
        return result

    options = RunOptions(cmd=cmd)
    with open_workspace(directory, MODEL_LAYOUT, sources, options) as space:
        cache = space.cache("bottleneck", corpus.num_jobs)
        job = BottleneckJob(corpus, network.path, ivectors, cache, space.out)
        parts = space.jobs("realigning with the network", "network", job, corpus.num_jobs)
        corpus.conclude(part.tally for part in parts)
        stats = LdaStats.total(part.result for part in parts)
        lda, gmm = train_small_gmm(space, cache, stats, LDA_DIM)

        FeatureChain(directory, BottleneckSource(network.path)).projected(lda).write(space.out)
        write_lines(space.out / "frame_subsampling_factor", [str(network.subsampling)])
        frames = ((entry.key, transform(entry.read()[0], lda)) for entry in cache.all_entries())
        write_passed_data(
            space.out / DATA, result.data, corpus.speakers, corpus.originals, frames, lda
        )
        write_tree(space.out / "tree", network.system.tree.as_triphones())
        write_model(space.out / "final.mdl", network.transitions, gmm)
        write_lines(space.out / "num_jobs", [str(corpus.num_jobs)])
        copy_existing(corpus.lang, ["phones.txt"], space.out)
        if questions := find_questions(network.path):
            copy_file(questions, space.out / "questions.int")
        write_model_record(space.out, "improve", GmmFamily.name, options, identity=identity)
    return replace(result)  # without what it has read of an earlier system
