"""From a Kaldi data directory to lhotse manifests. Importing this needs the [lhotse] extra."""

import io
import struct
from pathlib import Path
from typing import Any

import lhotse
import soundfile

from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.entries import MAX_OVERSHOOT
from kaldi_ext.corpora.readers.data_dir import with_found_files
from kaldi_ext.corpora.stored_audio import COPIED, UNNAMED, name_by_content
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.streams import open_input
from kaldi_ext.formats.text import read_lines, split_words

_HEADER_BYTES = 1 << 16
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFF000)  # what programs write when they cannot seek


def _read_entries(path: Path, tally: Tally) -> dict[str, str]:
    """What follows each key, in a file that need not exist."""
    entries: dict[str, str] = {}
    for place, line in read_lines(path) if path.exists() else ():
        key = split_words(line)[0]
        if key in entries:
            tally.note("lines repeat a key and are left out", place)
        entries.setdefault(key, line[len(key) :].strip(" \t"))
    return entries


def _start_of_streamed_samples(wav: bytes) -> int | None:
    """Where the samples begin, if the header gives no size and so Kaldi reads to the end."""
    if wav[:4] != b"RIFF" or wav[8:12] != b"WAVE":
        return None
    (riff_size,) = struct.unpack_from("<I", wav, 4)
    place = 12  # of the first chunk
    while place + 8 <= len(wav):
        name, size = struct.unpack_from("<4sI", wav, place)
        if name == b"data":
            return place + 8 if riff_size in _UNKNOWN_SIZES or size in _UNKNOWN_SIZES else None
        place += 8 + size + size % 2
    return None


def _with_sizes(wav: bytes, start: int) -> bytes:
    riff_size, data_size = (struct.pack("<I", len(wav) - before) for before in (8, start))
    return wav[:4] + riff_size + wav[8 : start - 4] + data_size + wav[start:]


def _describe(audio: bytes | str) -> Any:
    try:
        return soundfile.info(io.BytesIO(audio) if isinstance(audio, bytes) else audio)
    except soundfile.LibsndfileError as error:
        raise KaldiExtError(f"is not audio: {error.error_string}") from error


def _recording(name: str, location: str, staging: Path, directory: Path) -> Any:
    """Audio that lhotse would not read as Kaldi does is copied into `staging`."""
    if location in ("", "-"):
        raise KaldiExtError("names no file")
    is_command = location.endswith("|")
    with open_input(location) as stream:
        wav = stream.read(_HEADER_BYTES)
        start = _start_of_streamed_samples(wav)
        in_archive = not (is_command or Path(location).is_file()) and wav.startswith(b"RIFF")
        if in_archive and not start:
            size = 8 + int.from_bytes(wav[4:8], "little")
            wav = wav[:size] + stream.read(max(size - len(wav), 0))
        elif start or is_command:
            wav += stream.read()

    whole = _with_sizes(wav, start) if start else wav
    found = _describe(whole if start or in_archive or is_command else location)
    if not found.frames:
        raise KaldiExtError("has no samples")
    if in_archive or (start and _describe(wav).frames != found.frames):
        copy = Path(COPIED, UNNAMED)
        (staging / copy).parent.mkdir(exist_ok=True)
        (staging / copy).write_bytes(whole)
        kind, place = "file", str(directory.absolute() / name_by_content(staging, copy))
    elif is_command:
        kind, place = "command", location[:-1].strip()
    else:
        kind, place = "file", str(Path(location).absolute())
    source = lhotse.AudioSource(kind, list(range(found.channels)), place)
    return lhotse.Recording(name, [source], found.samplerate, found.frames, found.duration)


def _span(segment: list[str], recordings: dict[str, Any]) -> tuple[str, float, float, int]:
    """The recording, start, duration and channel. The error says why Kaldi would skip it too."""
    try:
        name, *times = segment[:3]
        start, end = map(float, times)
        (channel,) = map(int, segment[3:] or ["0"])
    except ValueError as error:
        raise KaldiExtError("have no valid line in segments") from error
    if name not in recordings:
        raise KaldiExtError("have no readable recording in wav.scp")
    duration = recordings[name].duration
    if end == -1 or duration < end <= duration + MAX_OVERSHOOT:
        end = duration
    if not 0 <= start < end <= duration or channel not in recordings[name].channel_ids:
        raise KaldiExtError("lie outside their audio")
    return name, start, round(end - start, 8), channel


def write_manifests(data: Path, staging: Path, directory: Path) -> int:
    """Write into `staging` what will be moved to `directory`. Returns the number of utterances."""
    require(data / "wav.scp")
    tally = Tally()
    recordings = {}
    locations, speakers, text, genders, old_ids, segments = (
        _read_entries(data / name, tally)
        for name in ("wav.scp", "utt2spk", "text", "spk2gender", "utt2lhotse", "segments")
    )
    originals = _read_entries(data / UTT2UNIQ, tally)
    locations = with_found_files(data, locations, tally)
    for name, location in locations.items():
        try:
            recordings[name] = _recording(name, location, staging, directory)
        except (KaldiExtError, OSError) as error:
            tally.note("recordings of wav.scp cannot be read", f"{name} ({error})")
    segments = segments or {name: f"{name} 0 -1" for name in locations}

    supervisions = []
    for key in sorted({*segments, *speakers, *text}):
        try:
            if key not in segments:
                raise KaldiExtError("are in neither segments nor wav.scp")
            span = _span(split_words(segments[key]), recordings)
        except KaldiExtError as error:
            tally.note(f"utterances {error}, and are left out", key)
            continue
        if not (speaker := speakers.get(key, "")):
            tally.note("utterances are missing from utt2spk, and get no speaker", key)
        supervisions.append(
            lhotse.SupervisionSegment(
                old_ids.get(key) or key,
                *span,
                text=" ".join(split_words(text.get(key, ""))) or None,
                speaker=speaker or None,
                gender=genders.get(speaker) or None,
                custom={UTT2UNIQ: originals[key]} if originals.get(key) else None,
            )
        )
    tally.conclude_corpus(data, len(supervisions))
    lhotse.RecordingSet.from_recordings(recordings.values()).to_file(
        staging / "recordings.jsonl.gz"
    )
    lhotse.SupervisionSet.from_segments(supervisions).to_file(staging / "supervisions.jsonl.gz")
    return len(supervisions)
