"""How a chain network adapts to a speaker without transcripts. It needs PyTorch."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_ext.acoustic.base import AdaptedScorer, FirstPassUtterance, SelfAdapter
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import concerning
from kaldi_ext.features.front_end import FeatureExtractor
from kaldi_ext.graphs.hcl import PhoneHmms
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.self_training import SelfTrainer, recognised
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.nnet3.network import ChainNetwork, single_threaded
from kaldi_ext.types.nnet3 import FEATURES
from kaldi_ext.types.output_layer import OutputLayer

log = logging.getLogger("kaldi_ext")


def _augmenter(data: Path, dim: int) -> Augmenter:
    """The augmenter for the options that make_mfcc.sh or make_fbank.sh left with the data."""
    for kind in "mfcc", "fbank":
        if (config := data / f"conf/{kind}.conf").exists():
            extractor = FeatureExtractor(kind, config)
            if extractor.dim <= dim:
                return Augmenter(extractor.from_bands)
    log.warning(
        "%s has no conf/mfcc.conf or conf/fbank.conf that fits its features, so self-adaptation"
        " cannot mask their bands, and gains less",
        data,
    )
    return Augmenter(None)


class NetworkSelfAdapter(SelfAdapter[OutputLayer]):
    def __init__(self, directory: ModelDir, network: SplitNetwork, data: Path) -> None:
        self._network = network
        self._transitions = directory.transitions
        with concerning(directory.path):
            hmms = PhoneHmms(directory.system.tree, directory.transitions)
        self._states = hmms.states
        whole = ChainNetwork(self._network.nnet, self._network.below.subsampling)
        augmenter = _augmenter(data, whole.nnet.input_dims[FEATURES])
        self._trainer = SelfTrainer(whole, self._states, hmms.successors(), augmenter)

    def adapt(
        self, emissions: OutputLayer, speech: Sequence[FirstPassUtterance], lm_weight: float
    ) -> Iterator[AdaptedScorer]:
        network = self._network
        examples = [
            recognised(
                network.inputs(utterance.given),
                utterance.lattice,
                self._transitions,
                self._states,
                lm_weight,
            )
            for utterance in speech
        ]
        originals = [utterance.original for utterance in speech]
        with single_threaded():
            for fold, parameters in self._trainer.cross_adapted(examples, originals):
                layer = network.output_layer(emissions.scale, parameters)
                for number in fold:
                    yield AdaptedScorer(
                        number, layer, network.bottleneck(speech[number].given, parameters)
                    )
