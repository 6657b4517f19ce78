"""Which transcript belongs to which recording, going by their names as people see them."""

import os
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.readers import zoom
from kaldi_ext.corpora.readers.file_names import (
    bare_name,
    folded,
    is_usual_audio,
    is_video,
    suffix_of,
)
from kaldi_ext.corpora.readers.form import TranscriptForm

_LANGUAGE = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})?$")  # as in talk.en-US.vtt
_MAX_FOLDERS = 3  # that are compared between a tree of recordings and a tree of transcripts


class TranscriptFile(NamedTuple):
    """A transcript's file.

    stem: its name without suffixes.  rank: of several that agree, the lowest is taken.
    """

    path: Path
    form: TranscriptForm
    stem: str
    rank: tuple[int, int]


class NamePairs(NamedTuple):
    """Files that their names pair. own: all the transcripts of each recording that has any."""

    own: dict[Path, list[TranscriptFile]]
    spare: dict[Path, Path]  # a second recording of the same speech, and the one that was taken


def as_transcript(path: Path, forms: Sequence[TranscriptForm]) -> TranscriptFile | None:
    """A file as a transcript, if it is one. An editor may add `.txt`, as in `talk.srt.txt`."""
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


def language_of(text: TranscriptFile) -> str:
    is_plain = suffix_of(text.path.name) in (".txt", ".lab")
    match = _LANGUAGE.search(bare_name(text.stem))
    return match[0] if match and not is_plain else ""


def _without_language(text: TranscriptFile) -> str:
    return bare_name(bare_name(text.stem).removesuffix(language_of(text)))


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
        return path if path.parent in mixed else (*map(folded, folders), zoom.without_ending(stem))

    def apart(count: int) -> _Rule:
        return (
            lambda recording: tail(count, recording, _bare_stem(recording)),
            lambda text: tail(count, text.path, _without_language(text)),
        )

    yield from map(apart, range(_MAX_FOLDERS, -1, -1))


def _meetings(recordings: Sequence[Path], texts: Sequence[TranscriptFile]) -> NamePairs:
    """Pair the files of Zoom's meetings. The recording without a picture gets the text."""
    text_at = {text.path: text for text in texts}
    folders: dict[Path, list[Path]] = {}
    for path in [*recordings, *text_at]:
        folders.setdefault(path.parent, []).append(path)
    pairs = NamePairs({}, {})
    for files in folders.values():
        for meeting in zoom.meetings_in(files) if any(map(zoom.is_zoom_file, files)) else ():
            own = [text_at[path] for path in meeting if path in text_at]
            sounds = [path for path in meeting if path not in text_at]
            if own and sounds:
                first, *others = sorted(sounds, key=is_video)
                pairs.own[first] = own
                pairs.spare.update(dict.fromkeys(others, first))
    return pairs


def _add_rivals(pairs: NamePairs, recordings: Sequence[Path], texts: list[TranscriptFile]) -> None:
    """Give a recording the transcripts that are left over and fit it by a looser rule.

    One in a folder without recordings is so if it is of another kind, or the first lies beside.
    """
    namesakes: dict[str, list[Path]] = {}
    for recording in recordings:
        if recording not in pairs.spare:
            namesakes.setdefault(zoom.without_ending(_bare_stem(recording)), []).append(recording)
    folders = {recording.parent for recording in recordings}
    for text in texts:
        found = namesakes.get(zoom.without_ending(_without_language(text)), [])
        if text.path.parent in folders:
            found = [recording for recording in found if recording.parent == text.path.parent]
        elif len(found) > 1:
            found = [x for x in found if x.parent.name == text.path.parent.name]
        if len(found) == 1 and (own := pairs.own.get(found[0])):
            is_beside = found[0].parent in (own[0].path.parent, text.path.parent)
            if is_beside or own[0].form is not text.form:
                own.append(text)


def pair_names(recordings: Sequence[Path], texts: Sequence[TranscriptFile]) -> NamePairs:
    pairs = _meetings(recordings, texts)
    in_meetings = {text.path for own in pairs.own.values() for text in own}
    free_recordings = sorted(recordings, key=lambda path: not is_usual_audio(path))
    free_texts = [text for text in texts if text.path not in in_meetings]
    for recording_key, text_key in _rules(recordings, texts):
        if not free_texts:
            break
        free_recordings = [
            r for r in free_recordings if r not in pairs.own and r not in pairs.spare
        ]
        texts_by_key: dict[Hashable, list[TranscriptFile]] = {}
        for text in free_texts:
            texts_by_key.setdefault(text_key(text), []).append(text)
        groups: dict[Hashable, list[Path]] = {}
        for recording in free_recordings:
            if (key := recording_key(recording)) in texts_by_key:
                groups.setdefault(key, []).append(recording)
        for key, (first, *others) in groups.items():
            if len({(x.parent, zoom.without_ending(x.stem)) for x in (first, *others)}) > 1:
                continue  # different recordings, and either could be meant
            pairs.own[first] = texts_by_key.pop(key)
            pairs.spare.update(dict.fromkeys(others, first))
        free_texts = [text for group in texts_by_key.values() for text in group]
    if free_texts:
        _add_rivals(pairs, recordings, free_texts)
    return pairs
