"""Whisper or the wav2vec2 family as the donor, and the encoder model that is trained on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from kaldi_ext.acoustic.encoder.cached import CachedEncoder
from kaldi_ext.acoustic.encoder.importing import import_hub_network
from kaldi_ext.acoustic.encoder.model import EncoderFrontEnd, EncoderModel, RememberingFrontEnd
from kaldi_ext.acoustic.encoder.stored import write_encoder_model
from kaldi_ext.acoustic.encoder.top import HEAD_DIM, EncoderTop, PoolingTop
from kaldi_ext.acoustic.encoder.windows import Windowing
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.encoder_dir import GRAPH_DIR
from kaldi_ext.directories.kaldi.new_lang import LANG_DIR, write_lang
from kaldi_ext.directories.vosk.new_folder import write_phones
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import copy_file, printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.recognition.encoder import LoadedSpec
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.steps.train_nnet.encoder_plan import (
    EncoderLayers,
    kind_of_tying,
    stride_for,
    tuning_plan,
)
from kaldi_ext.steps.train_nnet.graph import write_text_graph
from kaldi_ext.steps.train_nnet.new_model import Donor, NewModel
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.training.chain.examples import AlignedExample, total_seconds
from kaldi_ext.training.chain.supervision import SupervisionBuilder
from kaldi_ext.training.encoder.lfmmi_tuning import train_top
from kaldi_ext.training.encoder.objective import LfmmiLoss, context_bigram
from kaldi_ext.types.output_layer import OutputLayer

# With so many inputs, the first layer is far too sure of itself on speech that it has not learnt
# from, whose true transcripts would then be left out.
_FIRST_SCALE = 0.4
# A scale above 1 inserts sounds, unless each pays this much for every unit of the excess. It is
# about what the denominator's bigram charges for a sound, which the network has learnt to offset.
_SOUND_PENALTY = 3.0
_FIRST_WINDOWING = Windowing(seconds=25, margin=2)  # so that a whole utterance is cached
_WINDOWING = Windowing(seconds=10, margin=1)


@dataclass(frozen=True)
class EncoderDonor(Donor):
    """An encoder, with the layers that a new model reads and tunes."""

    cached: CachedEncoder
    layers: EncoderLayers

    @classmethod
    def open(cls, name: str, scratch: Path, options: TrainNnetOptions) -> "EncoderDonor":
        """Load the encoder. Until its layers are chosen, all of them are frozen."""
        cached = CachedEncoder(import_hub_network(name, scratch / "donor"))
        depth = len(cached.encoder.layers)
        if (options.layer or 0) > depth:
            raise KaldiExtError(f"--layer is {options.layer}, and {name} has {depth} layers")
        if (options.tuned_blocks or 0) >= (top := options.layer or depth):
            raise KaldiExtError(
                f"--tuned-blocks is {options.tuned_blocks}, and must be less than the {top} layers"
                f" that are used of {name}"
            )
        return cls(cached, EncoderLayers(first=depth, frozen=depth, top=depth))

    @property
    def digests(self) -> Mapping[str, str]:
        return {self.cached.network.source: self.cached.network.digest}

    @property
    def frame_seconds(self) -> float:
        return self._pooling.stride * self.cached.encoder.timing.step

    @property
    def _pooling(self) -> PoolingTop:
        encoder = self.cached.encoder
        return PoolingTop(encoder.blocks.between(0, 0), stride_for(encoder), encoder.dim)

    def front_end(self, layer: int, top: EncoderTop, windowing: Windowing) -> EncoderFrontEnd:
        return EncoderFrontEnd(self.cached.encoder, str(layer), top, windowing, self.cached.rows)

    def activations(self, clip: Clip) -> Floats:
        rows = self.cached.clip_rows(clip, str(self.layers.first))
        return self._pooling(torch.from_numpy(rows)[None])[0].numpy()

    def first_model(self, phones: PhoneInventory, rows: Floats) -> "NewEncoderModel":
        front_end = self.front_end(self.layers.first, self._pooling, _FIRST_WINDOWING)
        return NewEncoderModel(self, phones, front_end, _FIRST_SCALE * rows)


@dataclass(frozen=True)
class NewEncoderModel(NewModel):
    """An encoder model of a new language. rows: (pdfs, dim + 1), with the biases last."""

    is_for_vosk = False

    donor: EncoderDonor
    phones: PhoneInventory
    front_end: EncoderFrontEnd
    rows: Floats

    def acoustic_model(self, acoustic_scale: float = 1.0) -> EncoderModel:
        rows = self.rows.copy()
        first_pdfs = 2 * np.flatnonzero(self.phones.biphones.sounds)
        rows[first_pdfs, -1] -= _SOUND_PENALTY * max(1 - 1 / acoustic_scale, 0)
        emissions = OutputLayer.of_rows(rows, LM_WEIGHT * acoustic_scale)
        return EncoderModel.of(self.front_end, emissions, self.phones.biphones.transitions)

    def trained(
        self,
        builder: SupervisionBuilder,
        speech: Sequence[AlignedExample],
        options: TrainNnetOptions,
        title: str,
        checkpoint: Path,
    ) -> "NewEncoderModel":
        """A new model, from the donor's own blocks and a flat start."""
        cached = self.donor.cached
        plan = tuning_plan(cached.encoder, self.donor.layers, total_seconds(speech), options)
        biphones = self.phones.biphones
        transcripts = [item.utterance.text for item in speech]
        tying = tying_of(self.phones, kind_of_tying(transcripts, options))
        output = TiedRows(tying, biphones.transitions.num_pdfs, HEAD_DIM + 1)
        loss = LfmmiLoss(biphones, context_bigram(biphones, speech), speech)
        clips = [item.clip for item in speech]
        top, rows = train_top(cached, plan, clips, output, loss, options.seed, title, checkpoint)
        return self.with_top(plan.layer, top, rows)

    def with_top(self, layer: int, top: EncoderTop, rows: Floats) -> "NewEncoderModel":
        front_end = self.donor.front_end(layer, top, _WINDOWING)
        return replace(self, front_end=RememberingFrontEnd.of(front_end), rows=rows)

    def write(self, folder: Path, text: LmText, acoustic_scale: float) -> None:
        model = self.acoustic_model(acoustic_scale)
        tree = self.phones.biphones.tree
        write_encoder_model(folder, "train-nnet", model, tree, self.donor.cached.network)
        self._write_graph(folder, text)
        copy_file(folder / GRAPH_DIR / "phones.txt", folder / "phones.txt")
        write_lang(folder / LANG_DIR, folder / GRAPH_DIR, model.transitions)

    def _write_graph(self, folder: Path, text: LmText) -> GraphFiles:
        write_phones(folder, self.phones.names)
        write_text_graph(folder / GRAPH_DIR, self.phones, text, static=True)
        return GraphFiles.find(folder / GRAPH_DIR)

    def trial_specs(
        self, scratch: Path, text: LmText, acoustic_scales: Sequence[float]
    ) -> list[RecogniserSpec]:
        graph = self._write_graph(scratch, text)
        return [LoadedSpec(self.acoustic_model(scale), graph) for scale in acoustic_scales]

    def write_readme(self, folder: Path, lines: Sequence[str]) -> None:
        title = "An encoder model, trained by kaldi-ext train-nnet. Vosk cannot load it."
        credit = [
            f"Its donor is {printable(self.donor.cached.network.public_name)}, which gave the"
            " encoder in borrowed/.",
            "The donor's licence applies to that.",
        ]
        write_lines(folder / "README", [title, *lines, "", *credit])
