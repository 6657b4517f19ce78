"""The phones and pdfs of a model with no trained tree: each sound, after each sound before it.

Sounds are numbered from 1, and 0 is silence. A sound has a phone for each place in a word, which is
what gives words their times, but those four share their pdfs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.models.transitions import NO_PDF, HmmState, Topology, TransitionModel
from kaldi_ext.models.tree import PDF_CLASS, Leaf, Node, Table, Tree

SILENCE = 0
SILENCE_PHONE = 1
PLACES = ("begin", "end", "internal", "singleton")  # in the order of Kaldi's prepare_lang.sh
_LEFT_KEY, _PHONE_KEY = 0, 1
_CHAIN_HMM = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState(NO_PDF, NO_PDF, ()))


def phone_of(sound: int, place: str) -> int:
    return SILENCE_PHONE + 1 + len(PLACES) * (sound - 1) + PLACES.index(place)


def _phones_of(sound: int) -> list[int]:
    return [SILENCE_PHONE] if sound == SILENCE else [phone_of(sound, place) for place in PLACES]


def phones_of_word(sounds: Sequence[int]) -> tuple[int, ...]:
    if len(sounds) == 1:
        return (phone_of(sounds[0], "singleton"),)
    return tuple(map(phone_of, sounds, ["begin", *["internal"] * (len(sounds) - 2), "end"]))


@dataclass(frozen=True, eq=False)
class Biphones:
    """contexts: (sounds, sounds), the context of each sound after each sound.

    Context c has the pdf 2c for its first frame, and 2c + 1 for any further ones.
    """

    contexts: Ints

    @classmethod
    def of(cls, stands_alone: Bools) -> "Biphones":
        """stands_alone: (sounds, sounds). A sound's other pairs, and all of silence, share one."""
        lefts, sounds = np.indices(stands_alone.shape)
        variants = np.where(stands_alone & (sounds != SILENCE), lefts + 1, 0)
        codes = sounds * (len(stands_alone) + 1) + variants
        return cls(np.unique(codes, return_inverse=True)[1].reshape(codes.shape))

    @property
    def num_sounds(self) -> int:
        """With silence."""
        return len(self.contexts)

    @cached_property
    def sounds(self) -> Ints:
        """(contexts,): the sound of each."""
        sounds = np.zeros(self.contexts.max() + 1, np.int64)
        sounds[self.contexts] = np.arange(self.num_sounds)
        return sounds

    def by_pdf(self, groups: Ints) -> Ints:
        """(pdfs,): from a group for each sound, one for its first frames and one for the others."""
        return (2 * groups[self.sounds, None] + np.arange(2)).ravel()

    def pdf_counts(self, pair_counts: Floats) -> Floats:
        """(pdfs,): how often each pdf's context occurs."""
        return np.repeat(np.bincount(self.contexts.ravel(), pair_counts.ravel()), 2)

    @cached_property
    def transitions(self) -> TransitionModel:
        tuples = sorted(
            (phone, 0, 2 * context, 2 * context + 1)
            for context, sound in enumerate(self.sounds.tolist())
            for phone in _phones_of(sound)
        )
        topology = Topology((_CHAIN_HMM,), {phone: 0 for phone, *_ in tuples})
        log_probs = np.append(0, np.full(2 * len(tuples), np.log(0.5))).astype(np.float32)
        return TransitionModel(topology, np.array(tuples, np.int32), log_probs)

    @cached_property
    def tree(self) -> Tree:
        """It asks for the phone, for the one before it, and for the pdf class."""
        of_phone = [SILENCE]  # the start of an utterance counts as silence
        of_phone += [sound for sound in range(self.num_sounds) for _ in _phones_of(sound)]
        first_context = 1 + self.num_sounds
        first_leaf = first_context + len(self.sounds)
        nodes: list[Node] = [Table(_PHONE_KEY, tuple(1 + sound for sound in of_phone))]
        for contexts in self.contexts.T:
            nodes.append(Table(_LEFT_KEY, tuple((first_context + contexts[of_phone]).tolist())))
        for leaf in range(first_leaf, first_leaf + 2 * len(self.sounds), 2):
            nodes.append(Table(PDF_CLASS, (leaf, leaf + 1)))
        nodes += map(Leaf, range(2 * len(self.sounds)))
        return Tree(2, _PHONE_KEY, tuple(nodes))
