"""From a Kaldi data directory to lhotse manifests. Importing this needs the [lhotse] extra."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import lhotse
import soundfile

from kaldi_ext.corpora.audio.stored_names import COPIED, UNNAMED, name_by_content
from kaldi_ext.corpora.audio.wav import as_file, read_wav_header
from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.entries import MAX_OVERSHOOT
from kaldi_ext.corpora.readers.data_dir import parse_segment, text_lines, with_found_files
from kaldi_ext.corpora.readers.form import ReaderContext
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_lines, split_words


def _by_key(lines: Iterable[tuple[str, str]], tally: Tally) -> dict[str, str]:
    """What follows each key. lines: each line that is not blank, after its place."""
    entries: dict[str, str] = {}
    for place, line in lines:
        key = split_words(line)[0]
        if key in entries:
            tally.note("lines repeat a key and are left out", place)
        entries.setdefault(key, line[len(key) :].strip(" \t"))
    return entries


def _describe(audio: bytes | str) -> Any:
    try:
        return soundfile.info(io.BytesIO(audio) if isinstance(audio, bytes) else audio)
    except soundfile.LibsndfileError as error:
        raise KaldiExtError(f"is not audio: {error.error_string}") from error


def _recording(name: str, location: str, staging: Path, directory: Path) -> Any:
    """A lhotse recording. Audio that lhotse would not read as Kaldi does goes to `staging`."""
    if location in ("", "-"):
        raise KaldiExtError("names no file")
    is_command = location.endswith("|")
    with as_file(location, staging / "audio.spool") as file:
        header = read_wav_header(file)
        in_archive = not (is_command or Path(location).is_file())
        if in_archive and not header:
            raise KaldiExtError("is not audio: an archive must hold WAV files")
        mended = header.with_true_sizes(file.read_bytes()) if header and header.is_streamed else b""
        found = _describe(mended or str(file))
        needs_copy = in_archive or (mended and _describe(str(file)).frames != found.frames)
        wav = (mended or file.read_bytes()) if needs_copy else b""
    if not found.frames:
        raise KaldiExtError("has no samples")
    if needs_copy:
        copy = Path(COPIED, UNNAMED)
        (staging / copy).parent.mkdir(exist_ok=True)
        (staging / copy).write_bytes(wav)
        kind, place = "file", str(directory.absolute() / name_by_content(staging, copy))
    elif is_command:
        kind, place = "command", location[:-1].strip()
    else:
        kind, place = "file", str(Path(location).absolute())
    source = lhotse.AudioSource(kind, list(range(found.channels)), place)
    return lhotse.Recording(name, [source], found.samplerate, found.frames, found.duration)


def _span(fields: list[str], recordings: dict[str, Any]) -> tuple[str, float, float, int]:
    """A segment's recording, start, duration and channel. Fails where Kaldi would skip it."""
    name = fields[0] if fields else ""
    span = parse_segment(fields, {name: name})
    if span is None:
        raise KaldiExtError("have no valid line in segments")
    if name not in recordings:
        raise KaldiExtError("have no readable recording in wav.scp")
    duration = recordings[name].duration
    end = span.end
    if end is None or duration < end <= duration + MAX_OVERSHOOT:
        end = duration
    channel = max(span.channel or 0, 0)
    if not span.start < end <= duration or channel not in recordings[name].channel_ids:
        raise KaldiExtError("lie outside their audio")
    return name, span.start, round(end - span.start, 8), channel


def write_manifests(data: Path, staging: Path, directory: Path, reading: ReaderContext) -> int:
    """Write manifests into `staging`, to move to `directory`, and count the utterances."""
    require(data / "wav.scp")
    tally = reading.tally
    recordings = {}
    locations, speakers, genders, old_ids, segments, originals = (
        _by_key(read_lines(data / name) if (data / name).exists() else (), tally)
        for name in ("wav.scp", "utt2spk", "spk2gender", "utt2lhotse", "segments", UTT2UNIQ)
    )
    text = _by_key(text_lines(data / "text", reading) if (data / "text").exists() else (), tally)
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
