"""Which transcript belongs to which recording, going by their names as people see them."""

import os
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.readers.file_names import bare_name, folded, is_usual_audio, suffix_of
from kaldi_ext.corpora.readers.form import TranscriptForm

_LANGUAGE = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})?$")  # as in talk.en-US.vtt
_MAX_FOLDERS = 3  # that are compared between a tree of recordings and a tree of transcripts


class TranscriptFile(NamedTuple):
    """stem: its name without suffixes.  rank: a recording takes the one of the lowest."""

    path: Path
    form: TranscriptForm
    stem: str
    rank: tuple[int, int]


class NamePairs(NamedTuple):
    """own: the transcript of each recording, or several if none is to be preferred."""

    own: dict[Path, list[TranscriptFile]]
    spare: dict[Path, Path]  # a second recording or transcript, and the one that was taken


def as_transcript(path: Path, forms: Sequence[TranscriptForm]) -> TranscriptFile | None:
    """An editor may have added `.txt` to the name, as in `talk.srt.txt`."""
    found = None
    name = path.name
    while True:
        suffix = suffix_of(name)
        form = next((form for form in forms if suffix in form.suffixes), None)
        if form is None or (form.confirms and not form.confirms(path)):
            return found
        name = os.path.splitext(name)[0]
        found = TranscriptFile(path, form, name, (forms.index(form), form.suffixes.index(suffix)))


_Rule = tuple[Callable[[Path], Hashable], Callable[[TranscriptFile], Hashable]]


def _bare_stem(recording: Path) -> str:
    return bare_name(recording.stem)


def _without_language(text: TranscriptFile) -> str:
    is_plain = suffix_of(text.path.name) in (".txt", ".lab")
    return bare_name(text.stem if is_plain else _LANGUAGE.sub("", folded(text.stem)))


def _rules(recordings: Sequence[Path], texts: Sequence[TranscriptFile]) -> Iterator[_Rule]:
    """Keys for a recording and for a transcript, from the strictest to the loosest."""
    yield (lambda r: (r.parent, r.name)), (lambda t: (t.path.parent, t.path.stem))
    yield (lambda r: (r.parent, r.stem)), (lambda t: (t.path.parent, t.path.stem))
    yield (lambda r: (r.parent, folded(r.name))), (lambda t: (t.path.parent, folded(t.stem)))
    yield (lambda r: (r.parent, _bare_stem(r))), (lambda t: (t.path.parent, bare_name(t.stem)))
    yield (lambda r: (r.parent, _bare_stem(r))), (lambda t: (t.path.parent, _without_language(t)))

    # In a folder of both, what lacks its partner has lost it: a namesake elsewhere is another's.
    mixed = {path.parent for path in recordings} & {text.path.parent for text in texts}

    def tail(count: int, path: Path, stem: str) -> Hashable:
        folders = path.parent.parts[-count:] if count else ()
        return path if path.parent in mixed else (*map(folded, folders), stem)

    def apart(count: int) -> _Rule:
        return (
            lambda recording: tail(count, recording, _bare_stem(recording)),
            lambda text: tail(count, text.path, _without_language(text)),
        )

    yield from map(apart, range(_MAX_FOLDERS, -1, -1))


def pair_names(recordings: Sequence[Path], texts: Sequence[TranscriptFile]) -> NamePairs:
    pairs = NamePairs({}, {})
    free_recordings = sorted(recordings, key=lambda path: not is_usual_audio(path))
    free_texts = list(texts)
    for recording_key, text_key in _rules(recordings, texts):
        if not free_texts:
            break
        texts_by_key: dict[Hashable, list[TranscriptFile]] = {}
        for text in free_texts:
            texts_by_key.setdefault(text_key(text), []).append(text)
        groups: dict[Hashable, list[Path]] = {}
        for recording in free_recordings:
            if (key := recording_key(recording)) in texts_by_key:
                groups.setdefault(key, []).append(recording)
        for key, (first, *others) in groups.items():
            if any((other.parent, other.stem) != (first.parent, first.stem) for other in others):
                continue  # different recordings, and either could be meant
            candidates = texts_by_key.pop(key)
            rank = min(text.rank for text in candidates)
            best = [text for text in candidates if text.rank == rank]
            pairs.own[first] = best
            pairs.spare.update(dict.fromkeys(others, first))
            pairs.spare.update({text.path: best[0].path for text in candidates if text not in best})
        free_texts = [text for group in texts_by_key.values() for text in group]
        free_recordings = [
            r for r in free_recordings if r not in pairs.own and r not in pairs.spare
        ]
    return pairs
