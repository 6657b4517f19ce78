"""Windows of frames."""

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError


def checked_frames(frames: Floats) -> Floats:
    """The (frames, dim) features in float32, where their squares must fit too."""
    if not np.abs(frames).max(initial=0) < 1e15:
        raise KaldiExtError("the features hold a NaN, an infinity or a huge value")
    return frames.astype(np.float32, copy=False)


def splice(frames: Floats, left: int, right: int) -> Floats:
    """Join each frame with its neighbours, repeating the first and the last at the edges."""
    times = np.arange(len(frames))[:, None] + np.arange(-left, right + 1)
    return frames.take(times, axis=0, mode="clip").reshape(len(frames), -1)


def add_deltas(frames: Floats, order: int, window: int) -> Floats:
    """Append deltas as `add-deltas` does: it repeats the edge frames, and not their deltas."""
    reach = order * window
    block = frames.take(np.arange(-reach, len(frames) + reach), axis=0, mode="clip")
    blocks = [frames]
    norm = 2 * sum(step * step for step in range(1, window + 1))
    for _ in range(order):
        size = len(block) - 2 * window
        reach -= window
        deltas = np.zeros((size, block.shape[1]), np.float32)
        for step in range(1, window + 1):
            later, earlier = block[window + step :], block[window - step :]
            deltas += (later[:size] - earlier[:size]) * (step / norm)
        block = deltas
        blocks.append(block[reach : reach + len(frames)])
    return np.concatenate(blocks, axis=1)


def change_rate(rows: Floats, step: int, new_step: int, length: int | None = None) -> Floats:
    """Repeat or skip rows, to go from one every `step` feature frames to every `new_step`.

    Rounding leaves the length open by a little. `length` settles it if it is possible at all;
    otherwise the result has another length, and the caller sees the mismatch.
    """
    if step == new_step:
        return rows
    if length is None or abs(len(rows) * step - length * new_step) > step + new_step - 2:
        length = -(-len(rows) * step // new_step)
    return rows.take(np.arange(length) * new_step // step, axis=0, mode="clip")


def interpolate(rows: Floats, places: Floats) -> Floats:
    """The rows at (frames,) fractional places. Beyond either end, that end's row holds."""
    places = places.clip(0, len(rows) - 1)
    before = places.astype(int)
    share = (places - before).astype(np.float32)[:, None]
    return (1 - share) * rows[before] + share * rows.take(before + 1, axis=0, mode="clip")
