"""Characters as the units of scoring, for the character error rate (CER)."""

import re
from collections.abc import Iterable

WORDS = "words"
CHARACTERS = "characters"
_TAG = re.compile(r"\[.*\]|<.*>|!SIL")


def is_tag(word: str) -> bool:
    """Whether a word stands for a noise, a silence or an unknown word."""
    return bool(_TAG.search(word))


def split_characters(words: Iterable[str]) -> tuple[str, ...]:
    """The characters of `words`. A tag stays whole, as in Kaldi's score_kaldi_cer.sh."""
    return tuple(unit for word in words for unit in ([word] if is_tag(word) else word))


def rate_name(unit: str) -> str:
    return "WER" if unit == WORDS else "CER"
