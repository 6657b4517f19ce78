"""N-gram models as ARPA text."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_ext.formats.text import write_lines
from kaldi_ext.lm.model import BOUNDARY, NgramModel

_NEVER = -99  # the logarithm that stands for a probability of 0


def _lines(model: NgramModel) -> Iterator[str]:
    in_history = ["<s>", *model.words[1:]]
    at_end = ["</s>", *model.words[1:]]
    yield "\\data\\"
    for length, level in enumerate(model.levels, 1):
        yield f"ngram {length}={len(level.keys) + 1 if length == 1 else len(level.keys)}"
    for length, table in enumerate(model.tables(), 1):
        yield f"\n\\{length}-grams:"
        probs = np.log10(np.maximum(table.probs, 10.0**_NEVER))
        backoffs = np.log10(np.maximum(table.backoffs, 10.0**_NEVER))
        if length == 1:
            yield f"{_NEVER}\t<s>" + (f"\t{backoffs[BOUNDARY]:.7g}" if model.order > 1 else "")
        for row, prob, backoff in zip(table.rows, probs, backoffs, strict=True):
            *history, last = row.tolist()
            words = " ".join([*(in_history[word] for word in history), at_end[last]])
            backs_off = backoff != 0 and last != BOUNDARY
            yield f"{prob:.7g}\t{words}" + (f"\t{backoff:.7g}" if backs_off else "")
    yield "\n\\end\\"


def write_arpa(path: Path, model: NgramModel) -> None:
    write_lines(path, _lines(model))
