"""The utterances in lhotse's manifests. Importing this needs the [lhotse] extra."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import lhotse
import numpy as np

from kaldi_ext.corpora.data_dir_writer import (
    SupervisedSpan,
    clean_id,
    unused_name,
)
from kaldi_ext.corpora.entries import MAX_OVERSHOOT
from kaldi_ext.corpora.readers.finding import AudioFinder
from kaldi_ext.corpora.readers.lhotse.originals import original_of
from kaldi_ext.corpora.readers.lhotse.shar import with_archive_places
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.streams import open_input

_ROUNDING = 0.01  # seconds by which a segment may start before its audio


def _segments(
    audio: Any, supervisions: Iterable[Any], tally: Tally, shift: float = 0.0
) -> Iterator[SupervisedSpan]:
    is_cut = isinstance(audio, lhotse.cut.Cut)
    for given in supervisions:
        channels = [0] if is_cut else np.atleast_1d(given.channel).tolist()
        start, end = shift + given.start, shift + given.end
        times = max(start, 0), min(end, audio.duration)
        fits = start >= -_ROUNDING and end <= audio.duration + MAX_OVERSHOOT and times[0] < times[1]
        if not fits or not (is_cut or set(channels) <= set(audio.channel_ids)):
            tally.note("supervisions lie outside their audio, and are left out", given.id)
            continue
        for channel in channels:
            name = given.id if len(channels) == 1 else f"{given.id}-{channel}"
            speaker = clean_id(name if given.speaker in (None, "") else given.speaker)
            original = original_of(name, given, audio)
            yield SupervisedSpan(
                name, speaker, given.text, given.gender, audio, channel, *times, original
            )


def _whole(item: Any, channel: Any) -> list[Any]:
    return [lhotse.SupervisionSegment(item.id, item.id, 0, item.duration, channel)]


def _on_own_channels(cut: Any) -> list[Any]:
    """A cut's supervisions, on the channels that lhotse loads for it."""
    own = np.atleast_1d(cut.channel).tolist()
    supervisions = []
    for given in cut.supervisions or _whole(cut, own):
        shared = [channel for channel in np.atleast_1d(given.channel).tolist() if channel in own]
        supervisions.append(replace(given, channel=shared or own))
    return supervisions


def _read_manifest(path: Path, tally: Tally) -> list[Any]:
    require(path)
    try:
        # lhotse would run a relative name that begins with `pipe:`.
        return list(lhotse.load_manifest(path.absolute()) or [])
    except Exception as error:  # lhotse reports bad input in many types, assertions too
        if ".jsonl" in path.suffixes and (items := _read_sound_lines(path, tally)):
            return items
        raise KaldiExtError(f"{path}: not a lhotse manifest: {error}") from error


def _read_sound_lines(path: Path, tally: Tally) -> list[Any]:
    items = []
    with open_input(path) as stream:
        for number, line in enumerate(stream, 1):
            try:
                if line.strip():
                    items.append(lhotse.serialization.deserialize_item(json.loads(line)))
            except Exception:
                tally.note("lines are not lhotse's, and are left out", f"{path}:{number}")
    return items


def _file_sources(item: Any) -> list[Any]:
    if isinstance(item, lhotse.Recording):
        return [source for source in item.sources if source.type == "file"]
    parts = [track.cut for track in getattr(item, "tracks", ())]
    parts += [item.recording] if getattr(item, "recording", None) else []
    return [source for part in parts for source in _file_sources(part)]


def _with_found_files(items: list[Any], folder: Path, tally: Tally) -> list[Any]:
    """The items of a manifest, with the new paths of audio that has moved."""
    sources = [source for item in items for source in _file_sources(item)]
    moved = AudioFinder(folder).find_moved([source.source for source in sources], tally)
    for source in sources:
        source.source = moved.get(source.source, source.source)
    return items


def _all_segments(items: Sequence[Any], tally: Tally) -> Iterator[SupervisedSpan]:
    recordings = {item.id: item for item in items if isinstance(item, lhotse.Recording)}
    supervisions = [item for item in items if isinstance(item, lhotse.SupervisionSegment)]
    for given in supervisions:
        if given.recording_id in recordings:
            yield from _segments(recordings[given.recording_id], [given], tally)
        else:
            tally.note("supervisions have no recording, and are left out", given.id)
    supervised = {given.recording_id for given in supervisions}
    for recording in recordings.values():
        if not supervisions:
            yield from _segments(recording, _whole(recording, recording.channel_ids), tally)
        elif recording.id not in supervised:
            tally.note("recordings have no supervision, and are left out", recording.id)
    for cut in (item for item in items if isinstance(item, lhotse.cut.Cut)):
        if not cut.has_recording:
            tally.note("cuts have no audio, and are left out", cut.id)
        elif isinstance(cut, lhotse.MonoCut | lhotse.MultiCut):
            yield from _segments(cut.recording, _on_own_channels(cut), tally, cut.start)
        else:
            yield from _segments(cut, cut.supervisions or _whole(cut, 0), tally)


def _is_same_utterance(one: SupervisedSpan, namesake: SupervisedSpan) -> bool:
    """Whether namesakes are one utterance, as when noise was mixed into a new recording."""
    return bool(one.text) and (one.text, one.speaker) == (namesake.text, namesake.speaker)


def read_segments(manifests: Sequence[Path]) -> list[SupervisedSpan]:
    """The utterances, distinctly named, of manifests of recordings, supervisions and cuts."""
    tally = Tally()
    items = []
    for path in manifests:
        listed = with_archive_places(_read_manifest(path, tally), path, tally)
        items += _with_found_files(listed, path.parent, tally)
    namesakes: dict[str, list[SupervisedSpan]] = {}
    distinct: dict[str, SupervisedSpan] = {}
    for segment in _all_segments(items, tally):
        segment = replace(segment, start=round(segment.start, 6), end=round(segment.end, 6))
        if segment in namesakes.setdefault(segment.name, []):
            continue  # cuts that overlap repeat a supervision
        earlier = namesakes[segment.name]
        is_copy = any(_is_same_utterance(segment, other) for other in earlier)
        earlier.append(segment)
        if is_copy and not segment.original:
            segment = replace(segment, original=clean_id(segment.name))
        if (name := unused_name(segment.name, distinct)) != segment.name:
            tally.note("supervisions have another's id, and get a number after it", name)
        distinct[name] = replace(segment, name=name)
    tally.conclude_corpus(manifests[0], len(distinct))
    return list(distinct.values())
