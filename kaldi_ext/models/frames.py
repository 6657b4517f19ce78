"""Windows of frames."""

import numpy as np

from kaldi_ext.arrays import Floats


def splice(frames: Floats, left: int, right: int) -> Floats:
    """Join each frame with its neighbours, repeating the first and the last at the edges."""
    times = np.arange(len(frames))[:, None] + np.arange(-left, right + 1)
    return frames.take(times, axis=0, mode="clip").reshape(len(frames), -1)
