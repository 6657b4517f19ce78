"""Kaldi's L: the FST from phones to words, with an optional silence around each word."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from kaldi_ext.graphs.hcl import PAUSE_COST, LexiconEntry, Phones
from kaldi_ext.types.fst import Arcs, Fst

_START, _BEFORE_WORD, _BEFORE_PAUSE = range(3)


def lexicon_fst(
    entries: Sequence[LexiconEntry], silence: int, backoff: tuple[int, int] | None = None
) -> Fst:
    """L. backoff: the symbol #0 as a phone and as a word, which then passes between words."""
    word_ends = (_BEFORE_WORD, _BEFORE_PAUSE)
    rows = [(_START, 0, 0, PAUSE_COST, target) for target in word_ends]
    rows.append((_BEFORE_PAUSE, silence, 0, 0.0, _BEFORE_WORD))
    if backoff:
        rows.append((_BEFORE_WORD, *backoff, 0.0, _BEFORE_WORD))
    num_states = _BEFORE_PAUSE + 1
    for word, phones, cost, is_continued in entries:
        source = _BEFORE_WORD
        for phone in phones[:-1]:
            rows.append((source, phone, word, cost, num_states))
            source, word, cost = num_states, 0, 0.0
            num_states += 1
        if is_continued:
            rows.append((source, phones[-1], word, cost, _BEFORE_WORD))
        else:
            rows += [(source, phones[-1], word, cost + PAUSE_COST, end) for end in word_ends]
    final_costs = np.where(np.arange(num_states) == _BEFORE_WORD, 0, np.inf)
    return Fst.of_arcs(_START, final_costs, Arcs(*map(np.array, zip(*rows, strict=True))))


def disambiguated(entries: Sequence[LexiconEntry], silence: int, zero: int) -> list[LexiconEntry]:
    """The entries with #1, #2 and so on after homophones, and after words that sound like a pause.

    zero: the number of #0. Phones must have word positions, so that no word begins another.
    """
    totals = Counter([(silence,), *(entry.phones for entry in entries)])
    seen: Counter[Phones] = Counter()
    result = []
    for entry in entries:
        seen[entry.phones] += 1
        symbol = (zero + seen[entry.phones],) if totals[entry.phones] > 1 else ()
        result.append(entry._replace(phones=entry.phones + symbol))
    return result
