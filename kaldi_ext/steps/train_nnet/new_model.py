"""What train-nnet needs of a donor and of a new model, whether they are Vosk's or an encoder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.steps.train_nnet.graph import lexicon_for
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.examples import AlignedExample
from kaldi_ext.training.chain.supervision import SupervisionBuilder


class NewModel(ABC):
    """A model of a new language, in memory. Every word of a `text` must have a pronunciation.

    is_for_vosk: whether stock Vosk loads its folder.
    """

    is_for_vosk: ClassVar[bool]
    phones: PhoneInventory

    @abstractmethod
    def acoustic_model(self) -> AcousticModel:
        """The model, ready to score audio."""

    @abstractmethod
    def trained(
        self,
        builder: SupervisionBuilder,
        speech: Sequence[AlignedExample],
        options: TrainNnetOptions,
        title: str,
        checkpoint: Path,
    ) -> "NewModel":
        """The model after LF-MMI on `speech`. `builder` is this model's own."""

    @abstractmethod
    def write(self, folder: Path, text: LmText, acoustic_scale: float) -> None:
        """Write the model's folder, with the graph of `text`."""

    @abstractmethod
    def trial_specs(
        self, scratch: Path, text: LmText, acoustic_scales: Sequence[float]
    ) -> list[RecogniserSpec]:
        """A recogniser for each scale, in the graph of `text`. Their files are in `scratch`."""

    @abstractmethod
    def write_readme(self, folder: Path, lines: Sequence[str]) -> None:
        """Write a README of `lines`, with the credit that the donor is due."""

    def supervision_builder(
        self, speech: Sequence[Recording], normaliser: Normaliser
    ) -> SupervisionBuilder:
        """The model with a lexicon that has every reading of these transcripts."""
        lexicon = lexicon_for(self.phones, speech, normaliser)
        model = self.acoustic_model()
        return SupervisionBuilder(model, lexicon, normaliser.language, normaliser.orthography)


class Donor(ABC):
    """A pretrained network whose hidden layers a new model starts from."""

    @property
    @abstractmethod
    def frame_seconds(self) -> float:
        """The time between two frames of `activations`, and of the new model's HMMs."""

    @abstractmethod
    def activations(self, clip: Clip) -> Floats:
        """The (frames, dim) rows on which the first output layer is trained."""

    @abstractmethod
    def first_model(self, phones: PhoneInventory, rows: Floats) -> NewModel:
        """The donor under a new output layer. rows: (pdfs, dim + 1), with the biases last."""

    @property
    def sources(self) -> list[Path]:
        """The user's files that it was read from, by which a resumed run knows it."""
        return []

    @property
    def digests(self) -> Mapping[str, str]:
        """Its digest by its name, if a resumed run is to know it by that."""
        return {}
