"""How much of an encoder is tuned, for how long, and under which ties."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from kaldi_ext.acoustic.encoder.hub import HubEncoder
from kaldi_ext.methods.encoder_tuning.batches import usual_epochs
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.training.encoder.lfmmi_tuning import TuningPlan

log = logging.getLogger("kaldi_ext")
_FRAME_SECONDS = 0.04  # of the HMMs
_USUAL_BLOCKS = 4
_MOST_OPERATIONS = 2e14  # of tuning without a GPU: about 25 minutes on two cores
_TUNED_EPOCHS_FOR_ONE_MINUTE = 40
_FROZEN_EPOCHS_FOR_ONE_MINUTE = 80
_EPOCH_BOUNDS = (3, 30)
_WORD_LIST_SHARE = 2 / 3  # of the transcripts, that are a single word


class EncoderLayers(NamedTuple):
    """Hidden layers of an encoder. The blocks between `frozen` and `top` are tuned.

    first: the one that the first model reads, which checks the transcripts.
    """

    first: int
    frozen: int
    top: int


def stride_for(encoder: HubEncoder) -> int:
    """The encoder's frames for each frame of the HMMs."""
    return max(round(_FRAME_SECONDS / encoder.timing.step), 1)


def _epochs(seconds: float, is_tuned: bool, options: TrainNnetOptions) -> int:
    for_one_minute = _TUNED_EPOCHS_FOR_ONE_MINUTE if is_tuned else _FROZEN_EPOCHS_FOR_ONE_MINUTE
    return options.epochs or usual_epochs(seconds, for_one_minute, _EPOCH_BOUNDS)


def blocks_to_tune(encoder: HubEncoder, seconds: float, options: TrainNnetOptions) -> int:
    """The number of blocks to tune: as asked, or else as many as there is time for."""
    if options.tuned_blocks is not None:
        return options.tuned_blocks
    if encoder.device != "cpu":
        return _USUAL_BLOCKS
    weights = sum(weight.numel() for weight in encoder.blocks.layers[-1].parameters())
    frames = _epochs(seconds, True, options) * seconds / _FRAME_SECONDS
    operations = 6 * weights * frames  # of one block, forward and backward
    count = min(int(_MOST_OPERATIONS / operations), _USUAL_BLOCKS)
    if count < _USUAL_BLOCKS:
        log.info("without a GPU, time allows tuning %d blocks: --tuned-blocks asks for more", count)
    return count


def kind_of_tying(transcripts: Sequence[str], options: TrainNnetOptions) -> str:
    """The ties of --tying, whose default becomes hard for a word list.

    There, contexts of their own learn the listed words, and have no boundaries to mark.
    """
    if options.tying != "soft":
        return options.tying
    single_words = sum(len(text.split()) == 1 for text in transcripts)
    if single_words < _WORD_LIST_SHARE * len(transcripts):
        return "soft"
    log.info("most transcripts are single words, so the contexts of each sound are tied hard")
    return "hard"


def tuning_plan(
    encoder: HubEncoder, layers: EncoderLayers, seconds: float, options: TrainNnetOptions
) -> TuningPlan:
    blocks = layers.top - layers.frozen
    epochs = _epochs(seconds, blocks > 0, options)
    return TuningPlan(layers.frozen, blocks, stride_for(encoder), epochs)
