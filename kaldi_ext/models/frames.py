"""Windows of frames."""

import numpy as np

from kaldi_ext.arrays import Floats


def splice(frames: Floats, left: int, right: int) -> Floats:
    """Join each frame with its neighbours, repeating the first and the last at the edges."""
    times = np.arange(len(frames))[:, None] + np.arange(-left, right + 1)
    return frames.take(times, axis=0, mode="clip").reshape(len(frames), -1)


def change_rate(rows: Floats, step: int, new_step: int, length: int | None = None) -> Floats:
    """From a row every `step` feature frames to one every `new_step`, by repeating or skipping.

    Rounding leaves the length open by a little. `length` settles it if it is possible at all;
    otherwise the result has another length, and the caller sees the mismatch.
    """
    if step == new_step:
        return rows
    if length is None or abs(len(rows) * step - length * new_step) > step + new_step - 2:
        length = -(-len(rows) * step // new_step)
    return rows.take(np.arange(length) * new_step // step, axis=0, mode="clip")
