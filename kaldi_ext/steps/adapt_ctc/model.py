"""A CTC network under tied posteriors, in memory, and the encoder model's folder that holds it."""

from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

import safetensors.torch

from kaldi_ext.acoustic.encoder.cached import CachedEncoder
from kaldi_ext.acoustic.encoder.ctc_top import CtcTop
from kaldi_ext.acoustic.encoder.model import EncoderFrontEnd, EncoderModel
from kaldi_ext.acoustic.encoder.stored import write_encoder_model
from kaldi_ext.acoustic.encoder.windows import Windowing
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.orthography_file import write_orthography
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lexicon.biphones import Biphones
from kaldi_ext.lexicon.ctc_alphabet import CtcLexicon
from kaldi_ext.methods.tied_posteriors.ctc_codebook import with_floor
from kaldi_ext.methods.tied_posteriors.ctc_speller import letter_bonuses
from kaldi_ext.types.output_layer import MixtureLayer

_WINDOWING = Windowing(seconds=20, margin=2)  # shorter than the encoder's own, so none is cut twice


@dataclass(frozen=True, eq=False)
class CtcModel:
    """A CTC network with a row of weights for each pdf. weights: (pdfs, classes of the codebook).

    scale_factor: what training has done to the best acoustic scale.
    also_cached: a lower layer to store whenever the encoder runs, for blocks that will be tuned.
    """

    cached: CachedEncoder
    top: CtcTop
    lexicon: CtcLexicon
    biphones: Biphones
    weights: Floats
    acoustic_scale: float
    scale_factor: float = 1.0
    also_cached: int | None = None

    @property
    def depth(self) -> int:
        """The number of the encoder's blocks."""
        return len(self.cached.encoder.layers)

    @property
    def layer(self) -> int:
        """The hidden layer that the top reads."""
        return self.depth - len(self.top.blocks)

    def digest(self) -> str:
        """A hash of the network with its head and letters, by which a resumed run knows it."""
        head = safetensors.torch.save(self.top.head_state())
        rest = ascii([self.cached.network.digest, self.lexicon.letters])
        return sha256(head + rest.encode()).hexdigest()

    def at_scale(self, scale: float) -> "CtcModel":
        """The model for a graph that takes an untrained model at this acoustic scale."""
        return replace(self, acoustic_scale=scale * self.scale_factor)

    def with_floor(self, floor: float) -> "CtcModel":
        return replace(self, weights=with_floor(self.weights, floor))

    def in_contexts(self, biphones: Biphones) -> "CtcModel":
        """The same scores from contexts that divide the model's own further."""
        old_contexts = biphones.by_context(self.biphones.contexts)
        return replace(self, biphones=biphones, weights=self.weights[biphones.by_pdf(old_contexts)])

    def acoustic_model(self) -> EncoderModel:
        encoder = self.cached.encoder
        front_end = EncoderFrontEnd(encoder, str(self.layer), self.top, _WINDOWING, self._rows)
        biases = letter_bonuses(self.biphones) / self.acoustic_scale
        emissions = MixtureLayer(self.weights, biases, LM_WEIGHT * self.acoustic_scale)
        return EncoderModel.of(front_end, emissions, self.biphones.transitions)

    def _rows(self, samples: Floats, layers: list[str]) -> list[Floats]:
        others = [str(self.also_cached)] if self.also_cached else []
        return self.cached.rows(samples, [*layers, *others])[: len(layers)]

    def write(self, folder: Path, stage: str) -> None:
        """Write all of the model's folder but its graph."""
        network = self.cached.network
        write_encoder_model(folder, stage, self.acoustic_model(), self.biphones.tree, network)
        write_orthography(folder, self.lexicon.orthography)
        lines = [
            f"An encoder model, written by kaldi-ext {stage}. Vosk cannot load it.",
            f"Its network is the CTC model {printable(network.public_name)}, in borrowed/ and"
            " top.safetensors.",
            "That model's licence applies to those.",
        ]
        write_lines(folder / "README", lines)
