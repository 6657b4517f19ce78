"""Word-position-dependent phones: Kaldi gives a sound one for each position in a word."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Ints

# By their names in word_boundary.int, in the order in which prepare_lang.sh numbers them.
SUFFIXES = {"begin": "_B", "end": "_E", "internal": "_I", "singleton": "_S"}
_SUFFIXES = tuple(SUFFIXES.values())
_BEGIN, _END, _INTERNAL, _SINGLETON = range(4)


def base_name(phone_name: str) -> str:
    """A phone's name without the suffix of its word position."""
    return phone_name[:-2] if phone_name.endswith(_SUFFIXES) else phone_name


def has_word_positions(phone_names: Mapping[int, str]) -> bool:
    return any(name.endswith(_SUFFIXES) for name in phone_names.values())


def word_positions(length: int) -> list[int]:
    """The position of each phone of a word, numbered as in SUFFIXES."""
    return [_SINGLETON] if length == 1 else [_BEGIN, *[_INTERNAL] * (length - 2), _END]


@dataclass(frozen=True, eq=False)
class WordPositions:
    """The phones of each sound, by word position.

    names: of the sounds, by their numbers from 1.  phones: (sounds + 1, positions).
    """

    names: dict[int, str]
    phones: Ints
    sound_of: dict[int, int]

    @classmethod
    def of_names(cls, phone_names: Mapping[int, str]) -> "WordPositions":
        numbers: dict[str, int] = {}
        sound_of = {}
        phones = np.zeros((len(phone_names) + 1, len(_SUFFIXES)), np.int32)
        for phone, name in sorted(phone_names.items()):
            sound = numbers.setdefault(base_name(name), len(numbers) + 1)
            sound_of[phone] = sound
            phones[sound, phones[sound] == 0] = phone  # for the positions that it may lack
            if name.endswith(_SUFFIXES):
                phones[sound, _SUFFIXES.index(name[-2:])] = phone
        return cls({sound: name for name, sound in numbers.items()}, phones, sound_of)

    @classmethod
    def of_lexicon(
        cls, phone_names: Mapping[int, str], pronunciations: Iterable[Sequence[int]]
    ) -> "WordPositions":
        """Find the positions from the phones' names, or else from their places in the words."""
        if has_word_positions(phone_names):
            return cls.of_names(phone_names)
        uses = {
            use for row in pronunciations for use in zip(row, word_positions(len(row)), strict=True)
        }
        firsts = sorted({phone - position for phone, position in uses})
        variants = [first + position for first in firsts for position in range(len(_SUFFIXES))]
        if not _are_distinct_phones(variants, phone_names):
            return cls.of_names(phone_names)
        names = dict(phone_names)
        for first in firsts:
            for position, suffix in enumerate(_SUFFIXES):
                names[first + position] = phone_names[first] + suffix
        return cls.of_names(names)

    def sounds(self, phones: Iterable[int]) -> tuple[int, ...]:
        return tuple(map(self.sound_of.__getitem__, phones))

    def placed(self, sounds: Ints) -> Ints:
        """The phones of (..., length) sounds, each row of which is a word."""
        return self.phones[sounds, word_positions(sounds.shape[-1])]

    def word_phones(self, sounds: Sequence[int]) -> tuple[int, ...]:
        return tuple(self.placed(np.array(sounds)).tolist())


def _are_distinct_phones(variants: list[int], phones: Collection[int]) -> bool:
    return len(set(variants)) == len(variants) and all(phone in phones for phone in variants)
