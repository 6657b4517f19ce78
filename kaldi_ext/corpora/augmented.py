"""Augmented copies of an utterance, as `utt2uniq` declares them, and keeping them together."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.formats.text import read_map

if TYPE_CHECKING:
    from kaldi_ext.corpora.audio.clips import Clip

UTT2UNIQ = "utt2uniq"  # the file in a data directory, and the custom field of a lhotse supervision


def read_originals(data: Path) -> dict[str, str]:
    """The id of each utterance's original, from a data directory that need not have `utt2uniq`."""
    return read_map(data / UTT2UNIQ) if (data / UTT2UNIQ).exists() else {}


def joined_groups(members: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Join the groups that share an original, as the speakers `anna` and `sp0.9-anna` do.

    Each member is a group's name and an original's id. Returns, for each group, the least name
    of those that it is joined with.
    """
    parent: dict[str, str] = {}

    def root(group: str) -> str:
        while parent.setdefault(group, group) != group:
            parent[group] = parent[parent[group]]
            group = parent[group]
        return group

    first_group: dict[str, str] = {}
    for group, original in members:
        least, other = sorted([root(group), root(first_group.setdefault(original, group))])
        parent[other] = least
    return {group: root(group) for group in parent}


def with_copies_together(
    group_of: Mapping[str, str], originals: Mapping[str, str]
) -> dict[str, str]:
    """The group of each utterance, once those that share an original are joined."""
    if not originals:
        return dict(group_of)
    joined = joined_groups((group, originals.get(key, key)) for key, group in group_of.items())
    return {key: joined[group] for key, group in group_of.items()}


class Origin(NamedTuple):
    """Where a recording, or a piece of one, lies in the utterance that it may be a copy of.

    original: that utterance's id.  is_declared: false if the id is merely the recording's name,
    which unrelated speech of another corpus may have too.
    version: the recording's name.  text_hash: tells apart the subsegments of one original.
    start, end: as shares of the recording's length, which a change of speed leaves as they are.
    """

    original: str
    is_declared: bool
    version: str
    text_hash: int = 0
    start: float = 0.0
    end: float = 1.0

    @classmethod
    def of(cls, entry: Entry) -> "Origin":
        text_hash = zlib.crc32(" ".join((entry.text or "").split()).encode(errors="replace"))
        return cls(entry.original or entry.name, bool(entry.original), entry.name, text_hash)

    @property
    def is_whole(self) -> bool:
        return (self.start, self.end) == (0, 1)

    def of_piece(self, whole: "Clip", piece: "Clip") -> "Origin":
        """The origin of a piece that was cut from `whole`, whose origin this is."""
        scale = (self.end - self.start) / (whole.end - whole.first)
        return self._replace(
            start=self.start + scale * (piece.first - whole.first),
            end=self.start + scale * (piece.end - whole.first),
        )

    def shares_speech_with(self, other: "Origin") -> bool:
        """Whether the two are declared to hold some of the same speech."""
        is_same = self.original == other.original and (self.is_declared or other.is_declared)
        return is_same and max(self.start, other.start) < min(self.end, other.end)


NO_ORIGIN = Origin("", False, "")


def find_augmented(speech: Sequence[Origin], others: Sequence[Origin]) -> dict[int, int]:
    """A map from indices of `speech` to those of `others` that share speech with them."""
    by_original: dict[str, list[int]] = {}
    for index, origin in enumerate(others):
        by_original.setdefault(origin.original, []).append(index)
    return {
        index: other
        for index, origin in enumerate(speech)
        for other in reversed(by_original.get(origin.original, []))
        if origin.shares_speech_with(others[other])
    }
