"""Where the words of a best path begin and end."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.formats.text import read_map, read_symbols
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.types.transitions import TransitionModel

_PLACES = {"_B": "begin", "_I": "internal", "_E": "end", "_S": "singleton"}


class WordSpans(NamedTuple):
    """The first frame of each word, and the one after its last, as (words,)."""

    starts: Ints
    ends: Ints


def read_places_in_word(graph: GraphFiles) -> dict[int, str]:
    """Each phone's place, as in word_boundary.int. Empty if phones do not depend on it."""
    if graph.word_boundary:
        return {int(phone): place for phone, place in read_map(graph.word_boundary).items()}
    if not (graph.directory / "phones.txt").exists():
        return {}
    places_by_name = {
        phone: _PLACES.get(name[-2:], "nonword")
        for phone, name in read_symbols(graph.directory / "phones.txt").items()
        if phone and not name.startswith("#")
    }
    return places_by_name if "begin" in places_by_name.values() else {}


def join_word_pieces(pieces: Iterable[TimedWord]) -> list[TimedWord]:
    """Whole words from word pieces. A word has the lowest confidence of its pieces."""
    words: list[TimedWord] = []
    is_open = False
    for piece in pieces:
        word = piece._replace(text=piece.text.removesuffix(CONTINUED))
        if is_open:
            head = words.pop()
            confidence = min(head.confidence or 0.0, word.confidence or 0.0)
            word = TimedWord(head.text + word.text, head.start, word.end, confidence)
        words.append(word)
        is_open = piece.text.endswith(CONTINUED)
    return [word for word in words if word.text]


def word_spans(
    transition_ids: Ints,
    label_frames: Ints,
    transitions: TransitionModel,
    places: Mapping[int, str],
    silence_phones: Collection[int],
) -> WordSpans:
    """The frames of each word on a best path.

    transition_ids: (frames,).  label_frames: (words,), where the graph put out each word.

    Without `places`, a word is taken to begin with the phone that has its label, which can be late.
    """
    ids = transitions.ids
    begins_phone = ~ids.is_self_loop[transition_ids] & (ids.hmm_state[transition_ids] == 0)
    phone_starts = np.flatnonzero(begins_phone)
    phones = ids.phone[transition_ids[phone_starts]].tolist()
    starts = phone_starts[[places.get(phone) in ("begin", "singleton") for phone in phones]]
    is_pause = [places.get(phone) == "nonword" for phone in phones]
    if len(starts) != len(label_frames):
        starts = phone_starts[np.searchsorted(phone_starts, label_frames, "right") - 1]
        is_pause = [phone in silence_phones for phone in phones]
    length = len(transition_ids)
    pauses = np.append(phone_starts[is_pause], length)
    next_pauses = pauses[np.searchsorted(pauses, starts, "right")]
    return WordSpans(starts, np.minimum(next_pauses, np.append(starts[1:], length)))
