"""A Vosk or chain model as the donor, and the Vosk model that is trained from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.directories.chain.front_end_copy import VOSK_LAYOUT, copy_front_end
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.directories.vosk import new_folder
from kaldi_ext.directories.vosk.configs import ASSUMED_SUBSAMPLING
from kaldi_ext.directories.vosk.folder import VoskFolder, as_vosk_reads
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.formats.nnet3_model import NnetFile, write_nnet_file
from kaldi_ext.methods.adaptation.deltas import LearningRates, ParameterDeltas
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.nnet3.utterances import run_whole
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.recognition.specs import ChainSpec
from kaldi_ext.steps.train_nnet.graph import write_text_graph
from kaldi_ext.steps.train_nnet.new_model import Donor, NewModel
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.training.chain.examples import AlignedExample, total_seconds
from kaldi_ext.training.chain.objective import phone_bigram
from kaldi_ext.training.chain.schedule import TrainingSchedule
from kaldi_ext.training.chain.supervision import SupervisionBuilder

RATES = LearningRates(hidden=0.003, bias=0.012, shared=0.0036, group=0.012, pdf=0.0036)
_EPOCHS_FOR_ONE_MINUTE = 40
_FEWEST_EPOCHS = 3
_MOST_EPOCHS = 24


def language_epochs(speech: Sequence[AlignedExample]) -> int:
    """The default epochs: more than in adaptation, since the network has further to go."""
    epochs = round(_EPOCHS_FOR_ONE_MINUTE / math.sqrt(total_seconds(speech) / 60))
    return min(max(epochs, _FEWEST_EPOCHS), _MOST_EPOCHS)


@dataclass(frozen=True)
class NewVoskModel(NewModel):
    is_for_vosk = True

    donor: ChainDir
    phones: PhoneInventory
    network: NnetFile

    def acoustic_model(self) -> ChainModel:
        front_end = FrontEnd.read(as_vosk_reads(self.donor.front_end_files, self.donor.subsampling))
        return ChainModel.of(self.network, front_end, self.donor.subsampling)

    def trained(
        self,
        builder: SupervisionBuilder,
        speech: Sequence[AlignedExample],
        options: TrainNnetOptions,
        title: str,
        checkpoint: Path,
    ) -> "NewVoskModel":
        """The model with all its layers trained, while the ties between contexts loosen."""
        start = self.acoustic_model()
        bigram = phone_bigram(builder.aligner, speech)
        epochs = options.epochs or language_epochs(speech)
        schedule = TrainingSchedule(start, speech, bigram, epochs, options.seed)
        tying = tying_of(self.phones, options.tying)
        deltas = ParameterDeltas(start.file.nnet, start.trainable, tying, RATES)
        parameters = schedule.train(deltas, title, checkpoint)
        return replace(self, network=self.network.with_parameters(parameters))

    def write(self, folder: Path, text: LmText, acoustic_scale: float = 1.0) -> None:
        make_folder((folder / new_folder.NETWORK).parent)
        copy_front_end(self.donor.front_end_files, folder, VOSK_LAYOUT)
        new_folder.write_search_options(folder, self.donor.subsampling, acoustic_scale)
        new_folder.write_phones(folder, self.phones.names)
        write_nnet_file(folder / new_folder.NETWORK, self.network)
        write_text_graph(folder / new_folder.GRAPH, self.phones, text)

    def add_piece_graph(self, folder: Path, text: LmText, acoustic_scale: float) -> None:
        """Add the graph of pieces to a folder from `write`, as its second graph."""
        write_text_graph(folder / PIECE_GRAPH_DIR, self.phones, text)
        pair_piece_graph(folder, acoustic_scale)

    def trial_specs(
        self, scratch: Path, text: LmText, acoustic_scales: Sequence[float]
    ) -> list[RecogniserSpec]:
        self.write(scratch, text)
        folder = VoskFolder.read(scratch)
        settings = (folder.decoder_options | {"acoustic-scale": str(x)} for x in acoustic_scales)
        return [ChainSpec(replace(folder, decoder_options=own)) for own in settings]

    def write_readme(self, folder: Path, lines: Sequence[str]) -> None:
        title = "A Vosk model, trained by kaldi-ext train-nnet."
        new_folder.write_readme(folder, [title, *lines], self.donor)


@dataclass(frozen=True)
class VoskDonor(Donor):
    model: ChainModel

    @classmethod
    def open(cls, path: Path, scratch: Path, options: TrainNnetOptions) -> "VoskDonor":
        directory = open_chain_dir(path, scratch, options)
        # Stock Vosk is right at one factor only, and the hidden layers can be run at any.
        return cls(ChainModel.load(replace(directory, subsampling=ASSUMED_SUBSAMPLING)))

    @property
    def frame_seconds(self) -> float:
        return self.model.frame_seconds

    @property
    def sources(self) -> list[Path]:
        return self.model.directory.sources

    def activations(self, clip: Clip) -> Floats:
        front_end = self.model.front_end
        features = front_end.features(clip.samples(front_end.rate))
        return run_whole(self.model.split.below, front_end.inputs(features))

    def first_model(self, phones: PhoneInventory, rows: Floats) -> NewVoskModel:
        top = self.model.split.top
        matrix_field = MATRIX_FIELD[self.model.file.nnet.components[top].kind]
        layer = {(top, matrix_field): rows[:, :-1], (top, BIAS_FIELD): rows[:, -1]}
        file = self.model.file.without_unused_nodes().with_parameters(layer)
        network = file.with_transitions(phones.biphones.transitions)
        return NewVoskModel(self.model.directory, phones, network)
