"""AdamW on batches of an encoder's frozen rows, with groups of weights that start in turn."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.arrays import Floats
from kaldi_ext.methods.encoder_tuning.batches import Batch
from kaldi_ext.methods.encoder_tuning.precision import mixed_precision

Map = Callable[..., Iterable[Any]]  # `map`, or a parallel one
_WARM_UP_SHARE = 0.1  # of a group's steps
_MOMENTS = (0.9, 0.98)
_WEIGHT_DECAY = 0.01
_MOST_GRADIENT_NORM = 1.0  # of the loss for each frame


class WeightGroup(NamedTuple):
    """Weights with their learning rate. They stay fixed before the step `start`."""

    weights: Sequence[Tensor]
    rate: float
    start: int = 0


class TuningTask(NamedTuple):
    """What is learnt, by the index of each utterance.

    inputs: gives an utterance's (frames, dim) frozen rows.
    network: from padded (utterances, frames, dim) rows and a generator of noise, to outputs.
    stride: input frames for each frame of outputs.
    loss: the sum over an utterance's frames, from its (frames, width) outputs.
    """

    inputs: Callable[[int], Floats]
    network: Callable[[Tensor, torch.Generator | None], Tensor]
    stride: int
    loss: Callable[[int, Tensor], Tensor]


def _padded(utterances: Sequence[Floats]) -> Floats:
    """(utterances, frames, dim) rows. Each repeats its last frame, so attention needs no mask."""
    times = np.arange(max(map(len, utterances)))
    return np.stack([rows.take(times, axis=0, mode="clip") for rows in utterances])


class TuningTrainer:
    """Training, step by step. Between two steps, `state` holds all that the next depends on."""

    def __init__(
        self,
        task: TuningTask,
        groups: Sequence[WeightGroup],
        steps: Sequence[Sequence[Batch]],
        seed: int,
    ) -> None:
        self._task = task
        self._groups = [group for group in groups if group.weights]
        self._steps = steps
        self._seed = seed
        self._weights = [weight for group in self._groups for weight in group.weights]
        self._device = self._weights[0].device
        self._optimiser = torch.optim.AdamW(
            [{"params": group.weights} for group in self._groups],
            betas=_MOMENTS,
            weight_decay=_WEIGHT_DECAY,
            fused=True,
        )
        self.num_steps = len(steps)
        self.steps_done = 0

    def _rate(self, group: WeightGroup) -> float:
        """A group's rate now. It rises from the group's start, and then falls to zero."""
        if self.steps_done < group.start:
            return 0.0
        share = (self.steps_done - group.start + 1) / (self.num_steps - group.start + 1)
        return group.rate * min(share / _WARM_UP_SHARE, (1 - share) / (1 - _WARM_UP_SHARE))

    def _gradients(self, batch: Batch, weights: list[Tensor]) -> tuple[Sequence[Tensor], int]:
        """The derivatives of a batch's loss by the weights, and the number of its frames."""
        task = self._task
        seed = np.random.SeedSequence([self._seed, self.steps_done, *batch]).generate_state(1)
        noise = torch.Generator(self._device).manual_seed(int(seed[0]))
        inputs = [task.inputs(index) for index in batch]
        rows = torch.from_numpy(_padded(inputs)).to(self._device)
        with mixed_precision(self._device):
            outputs = task.network(rows, noise)
        lengths = [-(-len(own) // task.stride) for own in inputs]
        losses = [
            task.loss(index, own[:length].float())
            for index, own, length in zip(batch, outputs, lengths, strict=True)
        ]
        gradients = torch.autograd.grad(sum(losses), weights, materialize_grads=True)
        return gradients, sum(lengths)

    def step(self, run: Map) -> None:
        """Take the next step. `run` may compute its batches side by side."""
        for group, settings in zip(self._groups, self._optimiser.param_groups, strict=True):
            settings["lr"] = self._rate(group)
            for weight in group.weights:
                weight.requires_grad_(settings["lr"] > 0)
        weights = [weight for weight in self._weights if weight.requires_grad]

        results = run(lambda batch: self._gradients(batch, weights), self._steps[self.steps_done])
        by_batch, frames = zip(*results, strict=True)
        for weight, (first, *others) in zip(weights, zip(*by_batch, strict=True), strict=True):
            weight.grad = first.contiguous()
            for other in others:
                weight.grad += other
        norm = float(torch.nn.utils.get_total_norm([weight.grad for weight in weights]))
        if np.isfinite(norm):
            scale = 1 / max(sum(frames), norm / _MOST_GRADIENT_NORM)
            for weight in weights:
                weight.grad.mul_(scale)
            self._optimiser.step()
        self._optimiser.zero_grad()
        self.steps_done += 1

    def state(self) -> dict[str, Any]:
        weights = [weight.detach() for weight in self._weights]
        optimiser = self._optimiser.state_dict()
        return {"steps": self.steps_done, "weights": weights, "optimiser": optimiser}

    @torch.no_grad()
    def restore(self, state: dict[str, Any]) -> None:
        self.steps_done = state["steps"]
        self._optimiser.load_state_dict(state["optimiser"])
        for weight, stored in zip(self._weights, state["weights"], strict=True):
            weight.copy_(stored)
