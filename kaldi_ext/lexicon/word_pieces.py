"""Word pieces, from which a recogniser can spell OOV words. They are marked as BPE marks them."""

from collections.abc import Sequence

import numpy as np

from kaldi_ext.arrays import Bools

CONTINUED = "@@"  # ends each piece of a word but the last


def marked(parts: Sequence[str]) -> list[str]:
    return [*(part + CONTINUED for part in parts[:-1]), parts[-1]]


def are_continued(words: Sequence[str]) -> Bools:
    """(words,): which are pieces that do not end a word."""
    return np.array([word.endswith(CONTINUED) for word in words])
