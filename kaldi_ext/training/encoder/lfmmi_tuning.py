"""Training an encoder's top and softly tied output rows from a flat start, by LF-MMI."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.acoustic.encoder.cached import CachedEncoder
from kaldi_ext.acoustic.encoder.top import HEAD_DIM, ConvolutionalTop
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.methods.encoder_tuning.batches import plan_steps
from kaldi_ext.methods.encoder_tuning.low_rank import low_rank_changes
from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.methods.encoder_tuning.trainer import TuningTask, TuningTrainer, WeightGroup
from kaldi_ext.training.encoder.running import run_tuning

_STEP_SECONDS = 16.0
_HEAD_RATE = 1e-3
_BLOCK_RATE = 7e-4  # 4e-4 to 1e-3 serve alike, and 2.5e-3 loses all the gain of tuning
_MERGE_RATE = 1.5e-4
_HARD_STEPS = 100  # before contexts learn alone, and before the blocks follow the head
_MOST_HARD_SHARE = 0.25
_OUTPUT_PENALTY = 5e-5  # on the squares of the scores
_SAMPLE_SECONDS = 100.0  # on which the head's input is standardised


@dataclass(frozen=True)
class TuningPlan:
    """What is trained. layer: the last frozen one.  blocks: how many above it are tuned.

    stride: the encoder's frames for each frame of the HMMs.
    """

    layer: int
    blocks: int
    stride: int
    epochs: int


def _new_top(
    donor: CachedEncoder, plan: TuningPlan, clips: Sequence[Clip], seed: int
) -> ConvolutionalTop:
    encoder = donor.encoder
    blocks = encoder.blocks.between(plan.layer, plan.layer + plan.blocks).tunable()
    top = ConvolutionalTop(blocks, plan.stride, encoder.dim).to(encoder.device)
    shuffled = [clips[index] for index in np.random.default_rng(seed).permutation(len(clips))]
    count = np.searchsorted(np.cumsum([clip.seconds for clip in shuffled]), _SAMPLE_SECONDS) + 1
    sample = (donor.clip_rows(clip, str(plan.layer)) for clip in shuffled[:count])
    with encoder.precision():
        top.standardise_on([torch.from_numpy(rows).to(encoder.device) for rows in sample])
    return top


@torch.random.fork_rng([])
def train_top(
    donor: CachedEncoder,
    plan: TuningPlan,
    clips: Sequence[Clip],
    output: TiedRows,
    loss: Callable[[int, Tensor], Tensor],
    seed: int,
    title: str,
    checkpoint: Path,
) -> tuple[ConvolutionalTop, Floats]:
    """The trained top, and the (pdfs, HEAD_DIM + 1) rows of `output`, with their biases last.

    loss: of the clip with this index, from its (frames, pdfs) scores.
    """
    torch.manual_seed(seed)
    top = _new_top(donor, plan, clips, seed).requires_grad_(False)  # the trainer frees each group
    output.to(donor.encoder.device)

    def scores_of(rows: Tensor, noise: torch.Generator | None) -> Tensor:
        hidden = top(rows, noise)
        with torch.autocast(rows.device.type, enabled=False):  # LF-MMI needs the precision
            matrix, bias = output().split(HEAD_DIM, dim=1)
            return torch.nn.functional.linear(hidden.float(), matrix, bias[:, 0])

    task = TuningTask(
        inputs=lambda index: donor.clip_rows(clips[index], str(plan.layer)),
        network=scores_of,
        stride=plan.stride,
        loss=lambda index, own: loss(index, own) + _OUTPUT_PENALTY / 2 * own.square().sum(),
    )
    steps = plan_steps([clip.seconds for clip in clips], _STEP_SECONDS, plan.epochs, seed)
    later = min(_HARD_STEPS, round(_MOST_HARD_SHARE * len(steps)))
    head = [*top.projection.parameters(), *top.convolutions.parameters()]
    with low_rank_changes(top.blocks) as changes:
        groups = [
            WeightGroup([*head, *output.shared], _HEAD_RATE),
            WeightGroup([output.own], _HEAD_RATE, later),
            WeightGroup(changes, _BLOCK_RATE, later),
            WeightGroup([top.merge] if top.merge.numel() else [], _MERGE_RATE, later),
        ]
        run_tuning(TuningTrainer(task, groups, steps, seed), title, checkpoint)
    return top, output().detach().cpu().numpy()
