"""Mini-batch training with Adam, a falling learning rate, and early stopping."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_ext.arrays import Floats, compiled
from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
Batch = TypeVar("Batch")
PATIENCE = 2  # epochs without a better held-out loss
_FRAMES_PER_BUFFER = 200_000
_WARM_UP_SHARE = 0.02
_MAX_WARM_UP_STEPS = 500
_BETA1 = 0.9  # Adam's decay of the mean gradient
_BETA2 = 0.999  # and of the mean squared gradient
_RELAYED = {"relay": True}  # the stage prints these messages of a job too


class Schedule(NamedTuple):
    """The length and rates of training. rates: each parameter's peak; 0 holds it still.
    seconds: the rate reaches zero by this time, if the epochs would take longer.
    """

    epochs: int
    batches_per_epoch: int
    rates: Sequence[float]
    seconds: float = np.inf


def descend(
    parameters: Sequence[Floats],
    gradients_of: Callable[[Batch], Sequence[Floats]],
    epoch: Callable[[], Iterable[Batch]],
    held_out_loss: Callable[[], float],
    schedule: Schedule,
) -> list[float]:
    """Change `parameters` in place, ending at the epoch of least held-out loss.

    The rate rises briefly and then falls in a line to zero. Returns the held-out loss at the
    start and after each epoch.
    """
    optimiser = Adam(parameters)
    best = [p.copy() for p in parameters]
    losses = [held_out_loss()]
    num_steps = schedule.epochs * schedule.batches_per_epoch + 1
    warm_up_steps = min(_WARM_UP_SHARE * num_steps, _MAX_WARM_UP_STEPS)
    step = 0
    started = time.monotonic()
    time_left = 1.0  # as a share of the schedule's seconds
    while len(losses) <= schedule.epochs and len(losses) - np.argmin(losses) <= PATIENCE:
        for batch in epoch():
            step += 1
            time_left = 1 - (time.monotonic() - started) / max(schedule.seconds, 1e-9)
            # Doubled, the clock has no say in a run that ends in time, which is then repeatable.
            decay = max(min(1 - step / num_steps, 2 * time_left), 0.01)
            rate_factor = min(step / warm_up_steps, 1.0, decay)
            optimiser.update(gradients_of(batch), schedule.rates, rate_factor, step)
            if time_left <= 0:
                break
        losses.append(held_out_loss())
        log.info(
            "epoch %d of at most %d: held-out loss %.4f",
            len(losses) - 1,
            schedule.epochs,
            losses[-1],
            extra=_RELAYED,
        )
        if not np.isfinite(losses[-1]):
            raise KaldiExtError("training diverged: lower --learning-rate")
        if losses[-1] <= min(losses):
            best = [p.copy() for p in parameters]
        if time_left <= 0:
            log.info("time is up, after %d of %d batches", step, num_steps - 1, extra=_RELAYED)
            break
    for parameter, kept in zip(parameters, best, strict=True):
        parameter[...] = kept
    return losses


class Adam:
    """The Adam optimiser, which changes `parameters` in place."""

    def __init__(self, parameters: Sequence[Floats]) -> None:
        self._parameters = [p.reshape(-1) for p in parameters]
        self._means = [np.zeros_like(p) for p in self._parameters]
        self._squares = [np.zeros_like(p) for p in self._parameters]

    def update(
        self, gradients: Sequence[Floats], rates: Sequence[float], rate_factor: float, step: int
    ) -> None:
        rate_factor *= np.sqrt(1 - _BETA2**step) / (1 - _BETA1**step)  # the bias correction
        for parameter, gradient, mean, square, rate in zip(
            self._parameters, gradients, self._means, self._squares, rates, strict=True
        ):
            if rate:
                flat = gradient.astype(parameter.dtype, copy=False).reshape(-1)
                _adam_step(parameter, flat, mean, square, np.float32(rate * rate_factor))


@compiled
def _adam_step(
    parameter: Floats, gradient: Floats, mean: Floats, square: Floats, rate: np.float32
) -> None:
    tiny = np.float32(1e-18)  # keeps idle moments away from the slow subnormal numbers
    for i in range(len(parameter)):
        value = gradient[i] + tiny
        mean[i] += np.float32(1 - _BETA1) * (value - mean[i])
        square[i] += np.float32(1 - _BETA2) * (value * value + tiny - square[i])
        parameter[i] -= rate * mean[i] / (np.sqrt(square[i]) + np.float32(1e-8))


def shuffled_batches(
    utterances: Iterable[tuple[Floats, ...]],
    size: int,
    context: int,
    random: np.random.Generator,
    step: int = 1,
) -> Iterator[tuple[Floats, ...]]:
    """Mix the frames of a bounded number of utterances at a time.

    An utterance is arrays with a row for each frame. The first is spliced with `context` frames
    on each side, `step` apart.
    """
    window = step * np.arange(-context, context + 1)
    for buffer in _buffers(utterances):
        frames, *targets = (np.concatenate(arrays) for arrays in zip(*buffer, strict=True))
        lengths = [len(utterance[0]) for utterance in buffer]
        buffer.clear()
        ends = np.repeat(np.cumsum(lengths), lengths)
        starts = ends - np.repeat(lengths, lengths)
        for times in np.array_split(random.permutation(len(frames)), -(-len(frames) // size)):
            around = np.clip(times[:, None] + window, starts[times, None], ends[times, None] - 1)
            inputs = frames.take(around, axis=0).reshape(len(times), -1)
            yield inputs, *(target[times] for target in targets)


def _buffers(utterances: Iterable[tuple[Floats, ...]]) -> Iterator[list[tuple[Floats, ...]]]:
    buffer = []
    size = 0
    for utterance in utterances:
        buffer.append(utterance)
        size += len(utterance[0])
        if size >= _FRAMES_PER_BUFFER:
            yield buffer
            buffer = []
            size = 0
    if buffer:
        yield buffer
