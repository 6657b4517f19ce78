"""The LM weight and the word penalty that a model's own decode directories found best."""

import re
from pathlib import Path
from typing import NamedTuple


class Weights(NamedTuple):
    """Acoustic costs are divided by `lm_weight`, and each word costs `word_penalty` more."""

    lm_weight: float
    word_penalty: float


USUAL_WEIGHTS = Weights(12.0, 0.0)  # those with which Kaldi's scripts search


def _errors_by_weights(decode_dir: Path) -> dict[Weights, int]:
    """The errors in `wer_<weight>_<penalty>`, or in `cer_*` where characters were scored."""
    errors = {}
    for path in sorted(decode_dir.glob("cer_*")) or sorted(decode_dir.glob("wer_*")):
        name = re.fullmatch(r".er_([1-9]\d*)(?:_(-?\d*\.?\d+))?", path.name)
        if name and (count := re.search(rb"%WER \S+ \[ (\d+) /", path.read_bytes())):
            errors[Weights(float(name[1]), float(name[2] or 0))] = int(count[1])
    return errors


def best_weights(model_dir: Path) -> tuple[Weights, Path | None]:
    """The best weights, and the decode directory that they come from: a dev set's, if any.

    Of equally good weights, those nearest to the usual ones are taken.
    """
    scored = {path.parent for path in model_dir.glob("*/[wc]er_*") if path.parent.suffix != ".si"}
    for decode_dir in sorted(scored, key=lambda path: ("dev" not in path.name, path)):
        if errors := _errors_by_weights(decode_dir):
            fewest = min(errors.values())
            return min((x for x in errors if errors[x] == fewest), key=_oddness), decode_dir
    return USUAL_WEIGHTS, None


def _oddness(weights: Weights) -> tuple[float, float]:
    return abs(weights.lm_weight - USUAL_WEIGHTS.lm_weight), abs(weights.word_penalty)
