"""Training speech as a model behind a borrowed network sees it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from kaldi_ext.acoustic.encoder.cache import cache_dir, cache_limit
from kaldi_ext.acoustic.encoder.importing import import_network
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.source import BorrowedSource
from kaldi_ext.acoustic.inputs.bottleneck import BottleneckSource
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.segments import UtteranceAudio
from kaldi_ext.corpora.tally import Tallied, Tally
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.lda import LdaStats, estimate_lda
from kaldi_ext.features.stock import StockSource
from kaldi_ext.options.kaldi import BorrowOptions
from kaldi_ext.runner.disk import remove
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_tied_posterior.layer import layer_errors

log = logging.getLogger("kaldi_ext")
PROJECTED_DIM = 100


@dataclass(frozen=True)
class EncoderPassJob:
    """A job that runs the network, and gathers LDA statistics of the unprojected features."""

    corpus: Corpus

    def run(self, number: int) -> Tallied[LdaStats | None]:
        corpus = self.corpus
        source = corpus.source
        features = Features(corpus.data, corpus.feature_chain)
        tally = Tally()
        stats = None
        num_utterances = sum(1 for _ in corpus.labels(number))
        for key, labels in corpus.labels(number, num_utterances):
            rows = features.get(key)
            if rows is None:
                tally.skip_missing(key, "features")
                continue
            frames = source.to_model_rate(rows, len(labels))
            if tally.lengths_agree(key, len(frames), len(labels), "labels"):
                stats = stats or LdaStats.zeros(source.transitions.num_pdfs, frames.shape[1])
                stats.add(frames, source.transitions.ids.pdf[labels.labels])
        return Tallied(stats, tally)


class EncodedCorpus(NamedTuple):
    """A corpus whose features are the layer's projection, with facts for the model's record."""

    corpus: Corpus
    facts: dict[str, Any]


def _projection(space: Workspace, corpus: Corpus) -> Floats:
    tallies = []

    def stats_of_jobs() -> Iterator[LdaStats]:
        for part in space.launch("network", EncoderPassJob(corpus), corpus.num_jobs):
            tallies.append(part.tally)
            if part.result:
                yield part.result
        corpus.conclude(tallies)

    return estimate_lda(LdaStats.total(stats_of_jobs()), PROJECTED_DIM)


def check_borrowing(corpus: Corpus) -> None:
    """Validate what the training speech needs, before a network is fetched."""
    UtteranceAudio(corpus.data)
    cache_limit()
    if isinstance(corpus.feature_chain.source, BottleneckSource):
        raise KaldiExtError(
            f"--network: {corpus.ali_dir} is over a chain network already: give a GMM's alignments"
        )


def borrow_network(space: Workspace, corpus: Corpus, options: BorrowOptions) -> EncodedCorpus:
    """Copy --network, choose its layer, and project that on what tells the pdfs apart."""
    directory = space.work / BORROWED_DIR

    def copy() -> BorrowedNetwork:
        remove(directory)
        return import_network(options, directory)

    network = space.step("copying the network", copy)
    facts: dict[str, Any] = {}
    if not options.layer and len(network.layers) > 1:
        errors = layer_errors(space, corpus, network)
        network = replace(network, layer=min(errors, key=lambda layer: errors[layer]))
        facts["layer_errors"] = errors
    log.info("the layer is %s, and its values are kept in %s", network.layer, cache_dir())
    chain = FeatureChain(corpus.ali_dir, BorrowedSource(network, StockSource(corpus.ali_dir)))
    unprojected = replace(corpus, fitted_chain=chain)
    projection = space.step("running the network", lambda: _projection(space, unprojected))
    return EncodedCorpus(replace(corpus, fitted_chain=chain.projected(projection)), facts)
