"""Telling at once that a text is far too long for its audio, since a search would take long."""

from collections.abc import Iterable

from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.tally import LeftOut

TOO_SHORT = "audio too short for its text"
_MOST_LETTERS_A_SECOND = 100  # people say about 12
_UNSPOKEN_LETTERS = 300  # room for names and remarks


def check_text_length(name: str, text: str, seconds: float) -> LeftOut | None:
    words = text.split()
    if sum(map(len, words)) <= _UNSPOKEN_LETTERS + _MOST_LETTERS_A_SECOND * seconds:
        return None
    return LeftOut(name, TOO_SHORT, f"{seconds:.1f} s for {len(words)} words")


def without_overlong_texts(items: Iterable[Recording | LeftOut]) -> list[Recording | LeftOut]:
    """The items, with each recording left out whose text is far too long for its audio."""
    return [
        check_text_length(item.name, item.text, item.clip.seconds) or item
        if isinstance(item, Recording)
        else item
        for item in items
    ]
