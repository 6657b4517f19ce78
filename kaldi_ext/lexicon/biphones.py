"""The phones and pdfs of a model with no trained tree: each sound, after each sound before it.

Sounds are numbered from 1, and 0 is silence. Letters are said differently at the edges of words, so
contexts are pairs of *marked* sounds: 2s - 1 is the sound s within a word, and 2s at its end.
A sound also has a phone for each place in a word or in a piece of one, which gives word times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.graphs.transition_states import chain_transitions
from kaldi_ext.lexicon.positions import SUFFIXES, word_positions
from kaldi_ext.types.transitions import TransitionModel
from kaldi_ext.types.tree import PDF_CLASS, Leaf, Node, Table, Tree

SILENCE = 0
SILENCE_PHONE = 1
SILENCE_NAME = "<sil>"
_LEFT_KEY, _PHONE_KEY = 0, 1


class WordPosition(NamedTuple):
    """A phone's position in a word.

    name: as in Kaldi's word_boundary.int.  is_continued: it ends a piece, but not the word.
    """

    name: str
    is_continued: bool = False

    @property
    def ends_word(self) -> bool:
        return self.name in ("end", "singleton") and not self.is_continued


PLACES = (
    *map(WordPosition, SUFFIXES),
    WordPosition("end", is_continued=True),
    WordPosition("singleton", is_continued=True),
)


def phone_of(sound: int, place: WordPosition) -> int:
    return SILENCE_PHONE + 1 + len(PLACES) * (sound - 1) + PLACES.index(place)


def phones_of_word(sounds: Sequence[int], is_continued: bool = False) -> tuple[int, ...]:
    places = [PLACES[position] for position in word_positions(len(sounds))]
    places[-1] = places[-1]._replace(is_continued=is_continued)
    return tuple(map(phone_of, sounds, places))


def _marked(sound: int, ends_word: bool) -> int:
    return 2 * sound if ends_word else 2 * sound - 1


def marked_sounds(word: Sequence[int]) -> list[int]:
    return [_marked(sound, n == len(word)) for n, sound in enumerate(word, 1)]


@dataclass(frozen=True, eq=False)
class Biphones:
    """A left-biphone system. contexts: (marked sounds, marked sounds), that of each after each.

    Context c has the pdf 2c for its first frame, and 2c + 1 for any further ones.
    """

    contexts: Ints

    @classmethod
    def of(cls, stands_alone: Bools) -> "Biphones":
        """Give a context of its own to each pair that `stands_alone`. A sound's others share two.

        One is for the start of a word, and one for within it. Silence has a single context.
        """
        lefts, marked = np.indices(stands_alone.shape)
        variants = np.where(stands_alone, lefts + 2, lefts % 2)
        variants[:, SILENCE] = 0
        codes = marked * (len(stands_alone) + 2) + variants
        return cls(np.unique(codes, return_inverse=True)[1].reshape(codes.shape))

    @classmethod
    def of_tree(cls, tree: Tree, num_sounds: int) -> "Biphones":
        """The system whose `tree` this is."""
        spoken = (phones_of_word([sound, sound]) for sound in range(1, num_sounds + 1))
        phones = np.concatenate([[SILENCE_PHONE], *spoken])  # one for each marked sound
        lefts, rights = np.meshgrid(phones, phones, indexing="ij")
        first_frames = np.stack([lefts, rights, np.zeros_like(lefts)], axis=-1).reshape(-1, 3)
        return cls(tree.lookup(first_frames).reshape(lefts.shape).astype(np.int64) // 2)

    @property
    def stands_alone(self) -> Bools:
        """(marked sounds, marked sounds): the pairs that share their context with no other."""
        return np.bincount(self.contexts.ravel())[self.contexts] == 1

    @property
    def num_contexts(self) -> int:
        return int(self.contexts.max()) + 1

    def by_context(self, by_pair: Ints) -> Ints:
        """(contexts,): the value of each context, from values on which its pairs agree."""
        values = np.zeros(self.num_contexts, np.int64)
        values[self.contexts] = by_pair
        return values

    @cached_property
    def marked_sound_of_context(self) -> Ints:
        """(contexts,): the marked sound of each."""
        return self.by_context(np.arange(len(self.contexts)))

    @cached_property
    def sounds(self) -> Ints:
        """(contexts,): the sound of each."""
        return (self.marked_sound_of_context + 1) // 2

    @cached_property
    def placed_sounds(self) -> Ints:
        """(contexts,): a number for each sound as the first, last, only or other one of a word."""
        lefts, marked = np.indices(self.contexts.shape)
        codes = np.where(marked == SILENCE, 0, 2 * marked + lefts % 2)
        return np.unique(self.by_context(codes), return_inverse=True)[1]

    def by_pdf(self, groups: Ints) -> Ints:
        """(pdfs,): each pdf's group. A context's group splits into first and further frames."""
        return (2 * groups[:, None] + np.arange(2)).ravel()

    def pdf_counts(self, pair_counts: Floats) -> Floats:
        """(pdfs,): how often each pdf's context occurs."""
        return np.repeat(np.bincount(self.contexts.ravel(), pair_counts.ravel()), 2)

    @cached_property
    def marked_sound_of_phone(self) -> Ints:
        """(phones + 1,): the marked sound of each. Phone 0, the start, counts as silence."""
        sounds = range(1, len(self.contexts) // 2 + 1)
        spoken = (_marked(sound, place.ends_word) for sound in sounds for place in PLACES)
        return np.array([SILENCE, SILENCE, *spoken])

    @cached_property
    def transitions(self) -> TransitionModel:
        tuples = [
            (phone, 0, 2 * context, 2 * context + 1)
            for phone, marked in enumerate(self.marked_sound_of_phone[1:], 1)
            for context in np.flatnonzero(self.marked_sound_of_context == marked)
        ]
        return chain_transitions(np.array(tuples))

    @cached_property
    def tree(self) -> Tree:
        """The decision tree, which asks for the phone, the one before it, and the pdf class."""
        first_context = 1 + len(self.contexts)
        first_leaf = first_context + self.num_contexts
        nodes: list[Node] = [Table(_PHONE_KEY, tuple((1 + self.marked_sound_of_phone).tolist()))]
        for contexts in self.contexts.T:
            by_left_phone = first_context + contexts[self.marked_sound_of_phone]
            nodes.append(Table(_LEFT_KEY, tuple(by_left_phone.tolist())))
        for leaf in range(first_leaf, first_leaf + 2 * self.num_contexts, 2):
            nodes.append(Table(PDF_CLASS, (leaf, leaf + 1)))
        nodes += map(Leaf, range(2 * self.num_contexts))
        return Tree(2, _PHONE_KEY, tuple(nodes))
