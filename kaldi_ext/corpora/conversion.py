"""From the entries of any source to mono WAV files, and to manifests that name them."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio.clips import Clip, write_wav
from kaldi_ext.corpora.audio.stored_names import RENDERED, UNNAMED, name_by_content
from kaldi_ext.corpora.audio.wav import read_wav_header
from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.data_dir_writer import (
    SupervisedSpan,
    check_room,
    clean_id,
    unused_name,
)
from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.loading import checked_recording, decode_span, rate_of
from kaldi_ext.corpora.readers.file_names import without_audio_suffix
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import write_lines
from kaldi_ext.runner.progress import progress

_HIGHEST_RATE = 16000  # Kaldi's default
_RATE_SAMPLE = 50  # recordings whose rates are looked at
_SHORTEST_SECONDS = 0.1  # extract-segments skips what is shorter


class WavFile(NamedTuple):
    id: str
    path: Path
    rate: int
    num_samples: int
    num_channels: int = 1


def usual_rate(entries: Sequence[Entry]) -> int:
    """The one rate for the features: the commonest among the entries, up to Kaldi's default."""
    spans = list(dict.fromkeys(entry.audio.whole() for entry in entries))
    rates: Counter[int] = Counter()
    for span in spans[:: len(spans) // _RATE_SAMPLE + 1]:
        with suppress(KaldiExtError):  # it is named when its turn comes
            rates[min(rate_of(span), _HIGHEST_RATE)] += 1
    return max(rates, key=lambda rate: (rates[rate], rate), default=_HIGHEST_RATE)


def _is_playable(span: AudioSpan, rate: int) -> bool:
    is_file = not span.manifest and os.path.isfile(span.location)
    header = read_wav_header(Path(span.location)) if is_file else None
    return header is not None and header.is_plain and (header.channels, header.rate) == (1, rate)


def _id_of(name: str) -> str:
    return clean_id(without_audio_suffix(name)).strip("/").replace("/", "-")


def _utterance_id(entry: Entry) -> str:
    """An entry's id. A part that is named by its time gets milliseconds, which sort."""
    if entry.name.startswith(f"{entry.recording} at "):
        return f"{_id_of(entry.recording)}-{round(1000 * entry.audio.start):08d}"
    return _id_of(entry.name)


class WavConverter:
    """A converter of audio that Kaldi cannot read, into `staging`, to move to `directory`."""

    def __init__(self, rate: int, staging: Path, directory: Path, scratch: Path) -> None:
        self._rate = rate
        self._staging = staging
        self._directory = directory
        self._raw = scratch / "audio.raw"
        self._tally = Tally()
        self._files: dict[str, WavFile] = {}

    def _wav_file(self, name: str, span: AudioSpan, clip: Clip, is_mended: bool) -> WavFile:
        key = unused_name(_id_of(name), self._files)
        if _is_playable(span, self._rate) and not is_mended:
            path, length = Path(span.location).absolute(), clip.end
        else:
            place = Path(RENDERED, UNNAMED)
            length = write_wav(clip, self._rate, self._staging / place)
            path = self._directory.absolute() / name_by_content(self._staging, place)
        self._files[key] = WavFile(key, path, self._rate, length)
        return self._files[key]

    def _of_recording(self, span: AudioSpan, entries: list[Entry]) -> list[SupervisedSpan]:
        left_out = self._tally.left_out
        try:
            speech = decode_span(span, self._raw)
        except KaldiExtError as error:
            left_out += [LeftOut(entry.name, "unreadable audio", str(error)) for entry in entries]
            return []
        for remark in speech.remarks:
            self._tally.note(f"recordings {remark}", entries[0].recording)
        kept = []
        for entry in entries:
            item = checked_recording(entry, entry.audio.of(speech.clip), speech)
            if isinstance(item, LeftOut):
                left_out.append(item)
            elif item.clip.seconds < _SHORTEST_SECONDS:
                left_out.append(LeftOut(entry.name, "less than a tenth of a second"))
            else:
                kept.append(
                    (entry, item.clip.first / item.clip.rate, item.clip.end / item.clip.rate)
                )
        if not kept:
            return []
        file = self._wav_file(entries[0].recording, span, speech.clip, bool(speech.remarks))
        seconds = file.num_samples / file.rate
        return [
            SupervisedSpan(
                _utterance_id(entry),
                entry.speaker,
                entry.text,
                None,
                file,
                0,
                start,
                min(end, seconds),
                _id_of(entry.original),
                (_id_of(entry.recording), max(span.channel or 0, 0)),
            )
            for entry, start, end in kept
        ]

    def convert(self, entries: Sequence[Entry]) -> list[SupervisedSpan]:
        """The entries as segments of WavFiles. What cannot be used is counted in a warning."""
        by_recording: dict[AudioSpan, list[Entry]] = {}
        for entry in entries:
            by_recording.setdefault(entry.audio.whole(), []).append(entry)
        segments = []
        with progress("converting recordings", len(by_recording)) as advance:
            for span, parts in by_recording.items():
                segments += self._of_recording(span, parts)
                advance()
        self._tally.conclude_corpus(self._directory, len(segments))
        sources = {entry.recording: Path(entry.audio.location) for entry in entries}
        check_room(sources, self._staging, self._directory)
        return segments


def write_wav_manifests(segments: Sequence[SupervisedSpan], staging: Path) -> None:
    """Write lhotse's recordings and supervisions for segments of WavFiles."""
    recordings = [
        {
            "id": file.id,
            "sources": [{"type": "file", "channels": [0], "source": str(file.path)}],
            "sampling_rate": file.rate,
            "num_samples": file.num_samples,
            "duration": file.num_samples / file.rate,
            "channel_ids": [0],
        }
        for file in dict.fromkeys(segment.audio for segment in segments)
    ]
    supervisions: dict[str, dict] = {}
    for segment in segments:
        name = unused_name(segment.name, supervisions)
        supervisions[name] = {
            "id": name,
            "recording_id": segment.audio.id,
            "start": round(segment.start, 8),
            "duration": round(segment.end - segment.start, 8),
            "channel": 0,
            "text": segment.text and " ".join(segment.text.split()),
            "speaker": segment.speaker,
        }
        if segment.original:
            supervisions[name]["custom"] = {UTT2UNIQ: segment.original}
    write_lines(staging / "recordings.jsonl.gz", map(json.dumps, recordings))
    write_lines(staging / "supervisions.jsonl.gz", map(json.dumps, supervisions.values()))
