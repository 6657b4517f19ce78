"""Whether old lattices hold a much better model back."""

import logging
from pathlib import Path

from kaldi_ext.decoding.word_errors import oracle_error_rate
from kaldi_ext.directories.kaldi.decode_dir import rates_by_weight
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.scoring.characters import WORDS, rate_name

log = logging.getLogger("kaldi_ext")
FORCED_SHARE = 0.5  # of a model's errors. A baseline on its own lattices has about as much.


def headroom_lines(oracle: float, rate: float, model_dir: Path, unit: str = WORDS) -> list[str]:
    """Advice for a model with the error `rate` on lattices whose best possible is `oracle`."""
    name = rate_name(unit)
    fact = f"The old lattices allow no {name} below {oracle:.2f}, and {model_dir} has {rate:.2f}."
    if not oracle or oracle < FORCED_SHARE * rate:
        return [fact]
    return [
        fact,
        "  They force most of its errors: a full search by `kaldi-ext decode` should pay.",
    ]


def report_headroom(
    lang: Path, data: Path, old_dir: Path, new_dir: Path, model_dir: Path, unit: str
) -> None:
    """Say whether the lattices of a scored decode directory held the model back."""
    if not (rates := rates_by_weight(new_dir, unit)):
        return
    try:
        oracle = oracle_error_rate(References(lang, data, unit), old_dir)
    except KaldiExtError as error:  # a recipe's own scorer may need less than ours
        log.warning("the oracle error of %s is unknown: %s", old_dir, error)
        return
    log.info("%s", "\n".join(headroom_lines(oracle, min(rates.values()), model_dir, unit)))
