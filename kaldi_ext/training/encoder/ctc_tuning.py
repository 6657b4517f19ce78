"""Adapting a CTC model: its tied weights by LF-MMI, and its upper blocks by its own loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.acoustic.encoder.cached import CachedEncoder
from kaldi_ext.acoustic.encoder.ctc_top import CtcTop
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.lexicon.biphones import Biphones
from kaldi_ext.methods.encoder_tuning.batches import plan_steps
from kaldi_ext.methods.encoder_tuning.low_rank import low_rank_changes
from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.methods.encoder_tuning.trainer import TuningTask, TuningTrainer, WeightGroup
from kaldi_ext.methods.tied_posteriors.ctc_codebook import (
    BLANK,
    ctc_events,
    letter_frames,
    word_end_frames,
)
from kaldi_ext.training.encoder.running import run_tuning
from kaldi_ext.types.output_layer import OutputTying

_FROZEN_STEP_SECONDS = 32.0
_TUNED_STEP_SECONDS = 12.0
_WEIGHT_RATE = 0.05  # of their logarithms
_BLOCK_RATE = 1e-3
_FROZEN_SCALE = 0.6  # on speech of a new kind, a network is too sure of itself
_BIGRAM_BONUS = 2.0  # about what the denominator charges for a letter
_WORD_PENALTY = 1.0  # after a bigram of letters, which charges for spaces, words come too cheap
_LEAST_POSTERIOR = 1e-20
_KEPT_TEMPERATURE = 2.0  # a search also depends on the runners-up


class CtcUtterance(NamedTuple):
    """Speech to tune on. frames: the part of the clip that is used.

    symbols: what the network is to write. Without any, it is to write what it did before.
    """

    clip: Clip
    frames: slice
    symbols: Sequence[int] = ()


@dataclass(frozen=True)
class CtcTrainer:
    """The trainer of a CTC model. top: its head, with no blocks.  weights: (pdfs, classes).

    speech: the transcribed utterances first.
    lfmmi: the loss of the utterance with this index, from its (frames, pdfs) scores.
    strength: the share of each learnt change that is kept.
    """

    cached: CachedEncoder
    top: CtcTop
    weights: Floats
    biphones: Biphones
    tying: OutputTying
    speech: Sequence[CtcUtterance]
    lfmmi: Callable[[int, Tensor], Tensor]
    strength: float
    seed: int

    @torch.random.fork_rng([])
    def train(self, num_blocks: int, epochs: int, checkpoint: Path) -> tuple[CtcTop, Floats]:
        """The top with this many tuned blocks, which may be none, and the trained weights."""
        torch.manual_seed(self.seed)
        encoder = self.cached.encoder
        depth = len(encoder.layers)
        original = encoder.blocks.between(depth - num_blocks, depth)
        top = self.top.with_blocks(original.tunable()).requires_grad_(False)
        start = torch.from_numpy(self.weights).to(encoder.device)
        log_factors = TiedRows(self.tying, *start.shape).to(encoder.device)
        bonuses = _BIGRAM_BONUS * torch.from_numpy(letter_frames(self.biphones)).to(start)
        scale = 1.0 if num_blocks else _FROZEN_SCALE

        def loss(index: int, logits: Tensor) -> Tensor:
            item = self.speech[index]
            if not item.symbols:
                return self._divergence(item, logits)
            posteriors = top.posteriors(logits)
            likelihoods = ctc_events(posteriors.detach()) @ (start * log_factors().exp()).T
            total = self.lfmmi(index, scale * likelihoods.log() + bonuses)
            return total + _ctc_loss(posteriors, item.symbols) if num_blocks else total

        speech = [item for item in self.speech if num_blocks or item.symbols]
        task = TuningTask(
            inputs=lambda index: self._rows(speech[index], depth - num_blocks),
            network=top.logits if num_blocks else lambda rows, _: top.head(rows),
            stride=1,
            loss=loss,
        )
        seconds = [(x.frames.stop - x.frames.start) * encoder.timing.step for x in speech]
        step_seconds = _TUNED_STEP_SECONDS if num_blocks else _FROZEN_STEP_SECONDS
        steps = plan_steps(seconds, step_seconds, epochs, self.seed)
        title = f"tuning {num_blocks} blocks" if num_blocks else "training the tied weights"
        with low_rank_changes(top.blocks) as changes:
            groups = [
                WeightGroup(list(log_factors.parameters()), _WEIGHT_RATE),
                WeightGroup(changes, _BLOCK_RATE),
            ]
            run_tuning(TuningTrainer(task, groups, steps, self.seed), title, checkpoint)
        with torch.no_grad():
            for tuned, old in zip(top.blocks.parameters(), original.parameters(), strict=True):
                tuned.lerp_(old.to(tuned), 1 - self.strength)
            changes_of_weights = log_factors().cpu().numpy()
        changes_of_weights -= _WORD_PENALTY / scale * word_end_frames(self.biphones)[:, None]
        return top, self.weights * np.exp(self.strength * changes_of_weights)

    def _rows(self, item: CtcUtterance, layer: int) -> Floats:
        return self.cached.clip_rows(item.clip, str(layer))[item.frames]

    def _divergence(self, item: CtcUtterance, logits: Tensor) -> Tensor:
        """The KL divergence of the (frames, outputs) logits from the original's, both softened."""
        rows = self._rows(item, len(self.cached.encoder.layers))
        original = self.top.head(torch.from_numpy(rows).to(logits.device))
        own, target = ((x / _KEPT_TEMPERATURE).log_softmax(dim=1) for x in (logits, original))
        divergence = functional.kl_div(own, target, reduction="sum", log_target=True)
        return _KEPT_TEMPERATURE**2 * divergence


def _ctc_loss(posteriors: Tensor, symbols: Sequence[int]) -> Tensor:
    """The CTC loss of (frames, symbols) posteriors. It is 0 if the frames are too few."""
    return functional.ctc_loss(
        (posteriors + _LEAST_POSTERIOR).log(),
        torch.tensor(symbols, device=posteriors.device),
        (len(posteriors),),
        (len(symbols),),
        blank=BLANK,
        reduction="sum",
        zero_infinity=True,
    )
