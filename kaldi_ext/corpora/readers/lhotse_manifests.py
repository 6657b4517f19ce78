"""lhotse's recordings with their supervisions, or its cuts. Only this form needs lhotse."""

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, Reading
from kaldi_ext.corpora.readers.text_files import read_head
from kaldi_ext.errors import KaldiExtError

NAME = "lhotse manifests"
_SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz", ".yaml", ".yml", ".yaml.gz")
_OWN_KEY = re.compile(r'\b(sources|recording_id|supervisions|tracks)"?\s*:')


def has_manifest_suffix(path: Path) -> bool:
    return path.name.endswith(_SUFFIXES)


def require_lhotse(subject: object) -> None:
    try:
        import lhotse  # noqa: F401
        import soundfile  # noqa: F401
    except ImportError as error:
        raise KaldiExtError(
            f"{subject} needs lhotse ({error}): install it with pip install 'kaldi-ext[lhotse]'"
        ) from error


def _entries(manifests: list[Path], reading: Reading) -> Iterator[Entry]:
    require_lhotse(manifests[0])
    from kaldi_ext.corpora.readers.lhotse_segments import read_segments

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


def _open(manifests: list[Path]) -> FoundCorpus:
    return FoundCorpus(NAME, manifests, partial(_entries, manifests))


FORM = ListForm(_claims, _open)
