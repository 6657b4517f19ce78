"""lhotse's recordings with their supervisions, or its cuts. Only this form needs lhotse."""

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, ReaderContext
from kaldi_ext.corpora.readers.lhotse.shar import archive_of
from kaldi_ext.corpora.readers.text_files import read_head
from kaldi_ext.errors import KaldiExtError

NAME = "lhotse manifests"
_SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz", ".yaml", ".yml", ".yaml.gz")
_OWN_KEY = re.compile(r'\b(sources|recording_id|supervisions|tracks)"?\s*:')


def has_manifest_suffix(path: Path) -> bool:
    return path.name.endswith(_SUFFIXES)


def lists_recordings(path: Path) -> bool:
    """Whether a manifest is of recordings, and not of supervisions or cuts."""
    return set(_OWN_KEY.findall(read_head(path))) == {"sources"}


def require_lhotse(subject: object) -> None:
    try:
        import lhotse  # noqa: F401
        import soundfile  # noqa: F401
    except ImportError as error:
        raise KaldiExtError(
            f"{subject} needs lhotse ({error}): install it with pip install 'kaldi-ext[lhotse]'"
        ) from error


def _entries(manifests: list[Path], reading: ReaderContext) -> Iterator[Entry]:
    require_lhotse(manifests[0])
    from kaldi_ext.corpora.readers.lhotse.segments import read_segments

    descriptions: dict[int, str] = {}
    for segment in read_segments(manifests):
        audio = segment.audio
        if id(audio) not in descriptions:
            descriptions[id(audio)] = json.dumps(audio.to_dict(), default=repr)
        files = [source.source for source in getattr(audio, "sources", ()) if source.type == "file"]
        location = files[0] if files else audio.id
        times = segment.start, segment.end
        span = AudioSpan(location, segment.channel, *times, descriptions[id(audio)])
        yield Entry(
            segment.name, segment.speaker, span, segment.text, audio.id, original=segment.original
        )


def _claims(path: Path) -> bool:
    return has_manifest_suffix(path) and bool(_OWN_KEY.search(read_head(path)))


def _recordings_beside(supervisions: Path) -> Path | None:
    """The manifest of recordings for the same split, or else the one for all splits."""
    start, found, end = supervisions.name.partition("supervisions")
    names = [f"{start}recordings{end}", *(f"{start}recordings{suffix}" for suffix in _SUFFIXES)]
    return next(filter(Path.is_file, map(supervisions.with_name, names)), None) if found else None


def with_their_recordings(manifests: list[Path]) -> list[Path]:
    """The manifests, and the recordings beside supervisions that were named without any."""
    partners = [*filter(None, map(_recordings_beside, manifests))]
    if not partners or any(map(lists_recordings, manifests)):
        return manifests
    return list(dict.fromkeys([*manifests, *partners]))


def _open(named: list[Path]) -> FoundCorpus:
    manifests = with_their_recordings(named)
    archives = filter(None, map(archive_of, manifests))
    return FoundCorpus(NAME, [*manifests, *archives], partial(_entries, manifests))


FORM = ListForm(_claims, _open)
