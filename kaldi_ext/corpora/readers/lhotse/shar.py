"""lhotse's Shar: each manifest of cuts has their audio in a tar archive beside it.

A cut's source is a placeholder. We write into it where the audio lies, and read that when needed.
"""

import json
import tarfile
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import open_input

SHAR = "shar"  # the type of such a source


def archive_of(manifest: Path) -> Path | None:
    """A manifest's archive, if any: `recording.000001.tar` for `cuts.000001.jsonl.gz`."""
    if not manifest.name.startswith("cuts."):
        return None
    shard = manifest.name.removeprefix("cuts").partition(".jsonl")[0]
    places = (manifest.with_name(f"recording{shard}{suffix}") for suffix in (".tar", ".tar.gz"))
    return next(filter(Path.is_file, places), None)


def _recordings_in(archive: Path) -> dict[str, dict]:
    """The manifest of each cut's audio, by the cut's id, as far as the archive is whole."""
    recordings = {}
    with suppress(tarfile.TarError, EOFError, ValueError), tarfile.open(archive) as tar:
        for audio, description in pairwise(tar):
            name = description.name.removesuffix(".json")
            if audio.name.rpartition(".")[0] == name and (stream := tar.extractfile(description)):
                recording = json.load(stream)
                place = f"{archive.absolute()}:{audio.offset_data}:{audio.size}"
                recording["sources"][0]["source"] = place
                # Cuts of one recording share its id, though each has only its own stretch.
                recordings[name] = recording | {"id": name}
    return recordings


def _is_in_shar(recording: Any) -> bool:
    return any(source.type == SHAR for source in getattr(recording, "sources", ()))


def with_archive_places(items: list[Any], manifest: Path, tally: Tally) -> list[Any]:
    """The items of a manifest, with the place of its audio in each Shar cut."""
    import lhotse  # slow to load

    archive = archive_of(manifest)
    recordings = _recordings_in(archive) if archive else {}
    kept = []
    for item in items:
        if _is_in_shar(getattr(item, "recording", None)):
            if item.id not in recordings:
                where = archive or f"no recording tar beside {manifest}"
                tally.note("Shar cuts lack their audio, and are left out", f"{item.id} ({where})")
                continue
            item.recording = lhotse.Recording.from_dict(recordings[item.id])
        kept.append(item)
    return kept


def loadable(audio: Any) -> Any:
    """A recording or a cut that lhotse can load: one of a Shar gets its bytes."""
    if not _is_in_shar(audio):
        return audio
    (source,) = audio.sources
    if not source.source:
        raise KaldiExtError("its audio is in a Shar: name the folder with the cuts")
    archive, offset, size = source.source.rsplit(":", 2)
    with open_input(Path(archive)) as stream:
        stream.seek(int(offset))
        data = stream.read(int(size))
    return replace(audio, sources=[replace(source, type="memory", source=data)])
