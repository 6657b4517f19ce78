"""Training a CTC model's candidates: the tied weights alone, and with the upper blocks."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.encoder_tuning.batches import usual_epochs
from kaldi_ext.methods.tied_posteriors.ctc_codebook import FIRST_LETTER, SPACE
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_ctc.phones import CtcPhones
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.training.chain.examples import AlignedExample, total_seconds
from kaldi_ext.training.encoder.ctc_tuning import CtcTrainer, CtcUtterance
from kaldi_ext.training.encoder.objective import LfmmiLoss, context_bigram
from kaldi_ext.types.output_layer import OutputTying

log = logging.getLogger("kaldi_ext")
_USUAL_SHARE = 2 / 3  # of the blocks
_MOST_OPERATIONS = 1.5e14  # of tuning without a GPU: about ten minutes on two cores
_FROZEN_EPOCHS_FOR_ONE_MINUTE = 30
_TUNED_EPOCHS_FOR_ONE_MINUTE = 20
_EPOCH_BOUNDS = (2, 12)
_MARGIN_FRAMES = 10  # of silence that stay around an utterance
_STARTING_FLOOR = 1e-5  # of the weights, from which a confusion can be learnt
_UNFORGETTING_STRENGTH = 0.8
_FROZEN_SCALE_FACTOR = 0.85
_TUNED_SCALE_FACTOR = 1.5  # a tuned network is less often sure of a wrong letter


def _epochs(seconds: float, num_blocks: int, options: AdaptNnetOptions) -> int:
    for_one_minute = _TUNED_EPOCHS_FOR_ONE_MINUTE if num_blocks else _FROZEN_EPOCHS_FOR_ONE_MINUTE
    return options.epochs or usual_epochs(seconds, for_one_minute, _EPOCH_BOUNDS)


def check_tuned_blocks(model: CtcModel, options: AdaptNnetOptions) -> None:
    if (options.tuned_blocks or 0) >= model.depth:
        raise KaldiExtError(
            f"--tuned-blocks is {options.tuned_blocks}, and must be less than the model's"
            f" {model.depth} blocks"
        )


def candidate_blocks(model: CtcModel, seconds: float, options: AdaptNnetOptions) -> list[int]:
    """The numbers of tuned blocks to try, fewest first: as asked, or as time allows."""
    if options.tuned_blocks is not None:
        return [options.tuned_blocks]
    if options.layers in ("output", "all"):
        return [0 if options.layers == "output" else model.depth - 1]
    encoder = model.cached.encoder
    count = int(_USUAL_SHARE * model.depth)
    if encoder.device == "cpu":
        weights = sum(weight.numel() for weight in encoder.blocks.layers[-1].parameters())
        frames = _epochs(seconds, count, options) * max(seconds, 1) / encoder.timing.step
        affordable = int(_MOST_OPERATIONS / (4 * weights * frames))  # forward and backward
        if affordable < count:
            count = max(affordable, int(options.layers == "upper"))
            log.info(
                "without a GPU, time allows tuning %d blocks: --tuned-blocks asks for more", count
            )
    return [count] if options.layers == "upper" else sorted({0, count})


def _transcribed(item: AlignedExample, phones: CtcPhones) -> CtcUtterance:
    """An example without the long silences at its ends, which would only cost time."""
    with np.load(item.path) as arrays:
        is_silence = arrays["is_silence"]
    spoken = np.flatnonzero(~is_silence).tolist()
    first = max(spoken[0] - _MARGIN_FRAMES, 0)
    end = min(spoken[-1] + 1 + _MARGIN_FRAMES, len(is_silence))
    symbols = []
    for sounds in phones.spelled(item.utterance.text.split()):
        symbols += [*(FIRST_LETTER + sound - 1 for sound in sounds), SPACE]
    return CtcUtterance(item.clip, slice(first, end), symbols)


def _tying(phones: CtcPhones, is_soft: bool) -> OutputTying:
    """The ties of train-nnet, under one that all letters share."""
    if not is_soft:
        return OutputTying([])
    biphones = phones.biphones
    tying = tying_of(phones, "soft")
    return tying._replace(groups=[*tying.groups, biphones.by_pdf(np.minimum(biphones.sounds, 1))])


def train_candidates(
    model: CtcModel,
    phones: CtcPhones,
    speech: Sequence[AlignedExample],
    old_speech: Sequence[Clip],
    counts: Sequence[int],
    options: AdaptNnetOptions,
    checkpoints: Path,
) -> list[CtcModel]:
    """A trained model for each number of tuned blocks. Those blocks keep to `old_speech`."""
    frame_seconds = model.cached.encoder.timing.step
    kept = (CtcUtterance(x, slice(0, round(x.seconds / frame_seconds))) for x in old_speech)
    is_held_back = options.prevent_forgetting and not old_speech
    trainer = CtcTrainer(
        cached=model.cached,
        top=model.top,
        weights=model.with_floor(_STARTING_FLOOR).weights,
        biphones=model.biphones,
        tying=_tying(phones, options.soft_tying),
        speech=[*(_transcribed(item, phones) for item in speech), *kept],
        lfmmi=LfmmiLoss(model.biphones, context_bigram(model.biphones, speech), speech),
        strength=options.strength * (_UNFORGETTING_STRENGTH if is_held_back else 1),
        seed=options.seed,
    )
    candidates = []
    for count in counts:
        epochs = _epochs(total_seconds(speech), count, options)
        top, weights = trainer.train(count, epochs, checkpoints / f"{count}.checkpoint")
        factor = _TUNED_SCALE_FACTOR if count else _FROZEN_SCALE_FACTOR
        candidates.append(replace(model, top=top, weights=weights, scale_factor=factor))
    return candidates
