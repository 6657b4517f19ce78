"""Several transcripts of one recording. One may be a draft, so the user chooses if they differ."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import zip_longest
from pathlib import Path

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.readers.file_names import folded, suffix_of
from kaldi_ext.corpora.readers.form import Annotation, FoundCorpus, ReaderContext, UnclearChoice
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.text.normaliser import Normaliser

_SHOWN_WORDS = 4


def _ends_in(path: Path, ending: str) -> bool:
    """Whether a file's name has this ending, in which `*` stands for any part of a name."""
    patterns = f"*{folded(ending)}".replace("[", "[[]").split("/")
    names = map(folded, path.absolute().parts[::-1])
    return all(map(fnmatchcase, names, patterns[::-1]))


def wish_rank(path: Path, wishes: str) -> int | None:
    """The number of the first ending in `--transcripts` that a file has, or None if it has none."""
    endings = filter(str.strip, wishes.split(","))
    return next((n for n, ending in enumerate(endings) if _ends_in(path, ending)), None)


def _ending(path: Path, other: Path) -> str:
    """What `--transcripts` needs to take this file and not the other."""
    suffix = suffix_of(path.name)
    if suffix != suffix_of(other.name):
        return suffix
    if path.name == other.name:
        return f"'{path.absolute().parent.name}/*{suffix}'"
    start = os.path.commonprefix([path.stem, other.stem])  # noqa: RUF071
    shared = len(start.rstrip("._- "))
    return f"'{path.name[shared:] if path.stem[shared:] else path.name}'"


def how_to_choose(one: Path, other: Path) -> str:
    return f"choose with --transcripts {_ending(one, other)} or --transcripts {_ending(other, one)}"


def _words(annotations: Sequence[Annotation]) -> list[str]:
    in_order = sorted(annotations, key=lambda item: item.start)
    return Normaliser().words(" ".join(" ".join(item.text for item in in_order).split()))


def difference(one: Sequence[Annotation], other: Sequence[Annotation]) -> str:
    """The first words in which two transcripts differ, or "", but for case, marks and times.

    Nor does the order where there are several speakers, since they may speak at once.
    """
    first, second = _words(one), _words(other)
    is_dialogue = any(len({item.speaker for item in items}) > 1 for items in (one, other))
    if first == second or (is_dialogue and sorted(first) == sorted(second)):
        return ""
    place = next(n for n, (a, b) in enumerate(zip_longest(first, second)) if a != b)
    shown = (" ".join(words[place : place + _SHOWN_WORDS]) for words in (first, second))
    return " against ".join(map(repr, shown))


def _by_recording(entries: Iterable[Entry | LeftOut]) -> dict[str, list[Annotation]]:
    texts: dict[str, list[Annotation]] = {}
    for entry in entries:
        if isinstance(entry, Entry) and entry.text:
            annotation = Annotation(entry.audio.start, entry.audio.end, entry.text, entry.speaker)
            texts.setdefault(os.path.realpath(entry.audio.location), []).append(annotation)
    return texts


def _unused_entries(corpus: FoundCorpus, reading: ReaderContext) -> list[Entry]:
    """A corpus's entries whose text may be a person's. Its faults are not reported."""
    try:
        entries = list(corpus.entries(replace(reading, tally=Tally())))
    except UnclearChoice:
        raise
    except KaldiExtError:
        return []
    return [entry for entry in entries if isinstance(entry, Entry) and not entry.teacher]


def checked_against(
    corpus: FoundCorpus,
    others: Sequence[FoundCorpus],
    transcripts: dict[Path, Path],
    is_table: bool,
) -> FoundCorpus:
    """A folder's corpus, whose reading fails if a table and the transcripts beside it differ.

    others: what else the folder could be read as.  transcripts: the file of each recording.
    is_table: whether the table is `corpus`, and not among `others`.
    """

    def entries(reading: ReaderContext) -> list[Entry | LeftOut]:
        used = list(corpus.entries(reading))
        texts = _by_recording(used)
        for other in others:
            rivals = _by_recording(_unused_entries(other, reading))
            table = (corpus if is_table else other).files[0]
            for recording, transcript in transcripts.items():
                key = os.path.realpath(recording)
                if (
                    key in texts
                    and key in rivals
                    and (words := difference(texts[key], rivals[key]))
                ):
                    raise UnclearChoice(
                        f"{table} and {transcript} differ ({words}), and one may be a draft: name"
                        " the first in place of its folder, or give"
                        f" --transcripts {transcript.suffix}"
                    )
        return used

    return corpus._replace(entries=entries) if others and transcripts else corpus
