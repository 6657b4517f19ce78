"""Giving each letter of a lexicon its share of the word's phones, by EM.

A letter with its phones, which may be none, is a graphone. Its code holds the letter in the high
bits, so that a letter's graphones sort together.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, inlined, offsets_of

PHONE_BITS = 10
LETTER_SHIFT = 4 * PHONE_BITS
UNALIGNED = -1
_TABLE_BITS = 21  # graphones are hashed. A rare collision only blurs an alignment
_EM_STEPS = 6
_EM_ENTRIES = 30_000
_UNEVEN_PRIOR = 0.3  # of a letter with no phone or several, against one with one
_LEAST_FITTING_SHARE = 0.9


class _Lexicon(NamedTuple):
    """All letters and all phones in a row, and where each entry's begin."""

    letters: Ints
    letter_offsets: Ints
    phones: Ints
    phone_offsets: Ints
    max_phones: int  # of a letter


def phones_of(code: int) -> tuple[int, ...]:
    fields = (code >> shift for shift in range(LETTER_SHIFT - PHONE_BITS, -1, -PHONE_BITS))
    return tuple(filter(None, (field % (1 << PHONE_BITS) for field in fields)))


@inlined
def _code(letter: int, phones: Ints, first: int, count: int) -> int:
    code = 0
    for place in range(first, first + count):
        code = code << PHONE_BITS | phones[place]
    return letter << LETTER_SHIFT | code


@inlined
def _slot(code: int) -> int:
    return (code * 0x1E3779B97F4A7C15) >> (64 - _TABLE_BITS) & ((1 << _TABLE_BITS) - 1)


@compiled
def _align(lexicon: _Lexicon, step: int, probs: Floats, counts: Floats, codes: Ints) -> None:
    """For every `step`th entry, add its expected graphones to `counts`, and set its `codes`.

    Those are each letter's likeliest graphone, given the letters after it.
    """
    for entry in range(0, len(lexicon.letter_offsets) - 1, step):
        first_letter = lexicon.letter_offsets[entry]
        letters = lexicon.letters[first_letter : lexicon.letter_offsets[entry + 1]]
        phones = lexicon.phones[lexicon.phone_offsets[entry] : lexicon.phone_offsets[entry + 1]]
        forward = np.zeros((len(letters) + 1, len(phones) + 1))
        forward[0, 0] = 1
        for i in range(len(letters)):
            for j in range(len(phones) + 1):
                for size in range(min(j, lexicon.max_phones) + 1):
                    if forward[i, j - size] > 0:
                        prob = probs[_slot(_code(letters[i], phones, j - size, size))]
                        prob *= 1.0 if size == 1 else _UNEVEN_PRIOR
                        forward[i + 1, j] += forward[i, j - size] * prob
        if forward[-1, -1] < 1e-300:
            continue
        backward = np.zeros((len(letters) + 1, len(phones) + 1))
        backward[-1, -1] = 1 / forward[-1, -1]
        chosen_end = len(phones)
        for i in range(len(letters) - 1, -1, -1):
            best_share, best_size = 0.0, 0
            for j in range(len(phones) + 1):
                for size in range(min(j, lexicon.max_phones) + 1 if backward[i + 1, j] > 0 else 0):
                    code = _code(letters[i], phones, j - size, size)
                    onward = probs[_slot(code)] * backward[i + 1, j]
                    onward *= 1.0 if size == 1 else _UNEVEN_PRIOR
                    backward[i, j - size] += onward
                    share = forward[i, j - size] * onward
                    counts[_slot(code)] += share
                    if j == chosen_end and share > best_share:
                        best_share, best_size = share, size
                        codes[first_letter + i] = code
            chosen_end -= best_size


def align_letters(
    spellings: Sequence[Sequence[int]], pronunciations: Sequence[Sequence[int]]
) -> tuple[Ints, Ints]:
    """The graphone of each letter in a row, or UNALIGNED; and where each entry's letters begin."""
    letter_counts = np.array([len(spelling) for spelling in spellings])
    phone_counts = np.array([len(phones) for phones in pronunciations])
    is_alphabetic = np.mean(phone_counts <= 2 * letter_counts) >= _LEAST_FITTING_SHARE
    lexicon = _Lexicon(
        np.fromiter(chain.from_iterable(spellings), np.int64),
        offsets_of(letter_counts),
        np.fromiter(chain.from_iterable(pronunciations), np.int64),
        offsets_of(phone_counts),
        2 if is_alphabetic else LETTER_SHIFT // PHONE_BITS,
    )
    probs = np.ones(1 << _TABLE_BITS)
    for step in [len(spellings) // _EM_ENTRIES + 1] * _EM_STEPS + [1]:
        counts = np.full(len(probs), 1e-3)
        codes = np.full(len(lexicon.letters), UNALIGNED)
        _align(lexicon, step, probs, counts, codes)
        probs = counts / counts.max()
    return codes, lexicon.letter_offsets
