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
from kaldi_ext.directories.kinds import kind_of_folder
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.lda import LdaStats, estimate_lda
from kaldi_ext.features.stock import StockSource
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.disk import remove
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_tied_posterior.layer import layer_errors
from kaldi_ext.training.gmm.trees import States
from kaldi_ext.types.transitions import TransitionModel

log = logging.getLogger("kaldi_ext")
PROJECTED_DIM = 100


@dataclass(frozen=True)
class EncoderPassJob:
    """A job that runs the network, and gathers LDA statistics of the unprojected features.

    transitions: the alignments' transition-ids, with the pdfs that are to be told apart.
    """

    corpus: Corpus
    transitions: TransitionModel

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
                stats = stats or LdaStats.zeros(self.transitions.num_pdfs, frames.shape[1])
                stats.add(frames, self.transitions.ids.pdf[labels.labels])
        return Tallied(stats, tally)


class EncodedCorpus(NamedTuple):
    """A corpus whose features are the layer's projection, with facts for the model's record."""

    corpus: Corpus
    facts: dict[str, Any]


def _projection(space: Workspace, job: EncoderPassJob) -> Floats:
    corpus = job.corpus
    tallies = []

    def stats_of_jobs() -> Iterator[LdaStats]:
        for part in space.launch("network", job, corpus.num_jobs):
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


def _check_tuning(network: BorrowedNetwork, num_blocks: int) -> None:
    if kind_of_folder(network.folder):
        raise KaldiExtError(
            f"--tuned-blocks is for Whisper and the wav2vec2 family, and {network.source} is a"
            " Kaldi network: leave it out"
        )
    if num_blocks >= int(network.layer):
        raise KaldiExtError(
            f"--tuned-blocks is {num_blocks}, and must be less than the {network.layer} layers"
            f" that are used of {network.source}"
        )


def borrow_network(
    space: Workspace, corpus: Corpus, states: States, options: TiedPosteriorOptions
) -> EncodedCorpus:
    """Copy --network, choose and perhaps tune its layer, and project that by LDA over the pdfs.

    states: those of the alignments, or a split of them with the same transition-ids.
    """
    directory = space.work / BORROWED_DIR

    def copy() -> BorrowedNetwork:
        remove(directory)
        network = import_network(options, directory)
        if options.tuned_blocks:
            _check_tuning(network, options.tuned_blocks)
        return replace(network, may_round=not kind_of_folder(network.folder))

    network = space.step("copying the network", copy)
    facts: dict[str, Any] = {}
    candidates = network.layers[options.tuned_blocks :]
    if not options.layer and len(candidates) > 1:
        errors = layer_errors(space, corpus, replace(network, layers=candidates))
        network = replace(network, layer=min(errors, key=lambda layer: errors[layer]))
        facts["layer_errors"] = errors
    log.info("the layer is %s, and its values are kept in %s", network.layer, cache_dir())
    if options.tuned_blocks:
        from kaldi_ext.steps.train_tied_posterior.tuning import tune_blocks  # slow to load

        network = tune_blocks(space, corpus, states, network, options)
    chain = FeatureChain(corpus.ali_dir, BorrowedSource(network, StockSource(corpus.ali_dir)))
    job = EncoderPassJob(replace(corpus, fitted_chain=chain), states.system.transitions)
    projection = space.step("running the network", lambda: _projection(space, job))
    return EncodedCorpus(replace(corpus, fitted_chain=chain.projected(projection)), facts)
