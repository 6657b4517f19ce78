"""Recordings: the entries of a source, decoded to disk, without those that cannot be used."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio.clips import Clip, DecodedSpeech, decode_speech, store_speech
from kaldi_ext.corpora.audio.decoding import AudioFile
from kaldi_ext.corpora.audio.wav import as_file
from kaldi_ext.corpora.augmented import NO_ORIGIN, Origin
from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers.lhotse.shar import loadable
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.stopping import temporary_folder

TOO_SHORT = "audio too short for its text"
_MOST_LETTERS_A_SECOND = 100  # people say about 12
_UNSPOKEN_LETTERS = 300  # room for names and remarks


class Recording(NamedTuple):
    """One stretch of audio, and its text as it was typed. A cue has its `whole` recording too.

    span: where the audio came from.  teacher: the model that wrote the text, unless a person did.
    confidences: the teacher's, in each word of the text, if they are known.
    origin: what it shares with its augmented copies.
    """

    name: str
    speaker: str
    clip: Clip
    text: str
    whole: Clip | None = None
    span: AudioSpan | None = None
    teacher: str = ""
    confidences: tuple[float, ...] = ()
    origin: Origin = NO_ORIGIN


def _load_with_lhotse(span: AudioSpan, path: Path) -> DecodedSpeech:
    import lhotse  # slow to load

    duration = None if span.end is None else span.end - span.start
    try:
        audio = loadable(lhotse.serialization.deserialize_item(json.loads(span.manifest)))
        if isinstance(audio, lhotse.cut.Cut):
            samples = audio.truncate(offset=span.start, duration=duration).load_audio()
        else:
            samples = audio.load_audio(span.channel, span.start, duration)
    except Exception as error:  # lhotse reports bad input in many types, assertions too
        raise KaldiExtError(str(error).strip().partition("\n")[0]) from error
    return store_speech(samples.T, audio.sampling_rate, path)


def _decoded_part(span: AudioSpan) -> AudioSpan:
    """What is decoded to get a span: its whole recording, unless lhotse cuts it out."""
    return span if span.manifest else span.whole()


def decode_span(span: AudioSpan, path: Path) -> DecodedSpeech:
    """Decode the whole recording of a span that `AudioSpan.whole` gave."""
    if span.manifest:
        return _load_with_lhotse(span, path)
    return decode_speech(span.location, path, span.channel)


def _cut(span: AudioSpan, speech: DecodedSpeech) -> Clip:
    return speech.clip if span.manifest else span.of(speech.clip)


def seconds_of(span: AudioSpan) -> float:
    """A span's length, with as little decoding as will tell. Fails if it cannot be read."""
    if span.manifest and span.end is not None:
        return span.end - span.start
    with temporary_folder() as scratch:
        if span.manifest:
            return _load_with_lhotse(span, Path(scratch, "audio.raw")).clip.seconds
        with as_file(span.location, Path(scratch, "audio")) as file:
            total = AudioFile(file).seconds()
    return max(min(total, total if span.end is None else span.end) - span.start, 0.0)


def rate_of(span: AudioSpan) -> int:
    with temporary_folder() as scratch:
        if span.manifest:
            return _load_with_lhotse(span, Path(scratch, "audio.raw")).clip.rate
        with as_file(span.location, Path(scratch, "audio")) as path:
            file = AudioFile(path)
            if next(file.blocks(), None) is None:
                raise KaldiExtError("has no audio")
            return file.rate


def checked_recording(entry: Entry, clip: Clip, speech: DecodedSpeech) -> Recording | LeftOut:
    """The recording, unless it is unusable. Silence with no words stays, as a test case."""
    if not clip.seconds:
        detail = f"it starts at {entry.audio.start:.2f} s of {speech.clip.seconds:.2f}"
        return LeftOut(entry.name, "no audio at its time", detail)
    if entry.text != "" and clip.is_silent():
        return LeftOut(entry.name, "digital silence")
    if entry.text != "" and speech.is_faint:
        return LeftOut(entry.name, "silence, with only faint noise")
    whole = speech.clip if entry.is_cue else None
    text = entry.text or ""
    return Recording(
        entry.name,
        entry.speaker,
        clip,
        text,
        whole,
        entry.audio,
        entry.teacher,
        origin=Origin.of(entry),
    )


def read_entries(
    entries: Iterable[Entry | LeftOut], scratch: Path
) -> Iterator[Recording | LeftOut]:
    """One result for each entry. Each recording is decoded once, into the folder `scratch`."""
    scratch.mkdir(parents=True, exist_ok=True)
    decoded: dict[AudioSpan, DecodedSpeech | KaldiExtError] = {}
    tally = Tally()
    for entry in entries:
        if isinstance(entry, LeftOut):
            yield entry
            continue
        part = _decoded_part(entry.audio)
        if part not in decoded:
            try:
                decoded[part] = mended = decode_span(part, scratch / f"{len(decoded)}.raw")
                for remark in mended.remarks:
                    tally.note(f"recordings {remark}", entry.recording)
            except KaldiExtError as error:
                decoded[part] = error
        speech = decoded[part]
        if isinstance(speech, KaldiExtError):
            yield LeftOut(entry.name, "unreadable audio", str(speech))
        else:
            yield checked_recording(entry, _cut(entry.audio, speech), speech)
    tally.warn()


def check_text_length(name: str, text: str, seconds: float) -> LeftOut | None:
    """Tell at once that a text is far too long for its audio, since a search would take long."""
    words = text.split()
    if sum(map(len, words)) <= _UNSPOKEN_LETTERS + _MOST_LETTERS_A_SECOND * seconds:
        return None
    return LeftOut(name, TOO_SHORT, f"{seconds:.1f} s for {len(words)} words")


def without_overlong_texts(items: Iterable[Recording | LeftOut]) -> list[Recording | LeftOut]:
    """The items, with each recording left out whose text is far too long for its audio."""
    return [
        check_text_length(item.name, item.text, item.clip.seconds) or item
        if isinstance(item, Recording)
        else item
        for item in items
    ]


def without_augmented(speech: Sequence[Recording]) -> list[Recording]:
    """One version of each utterance: the original, or else the copy of the median length."""
    lengths: dict[tuple[str, int], dict[str, float]] = {}
    for item in speech:
        origin = item.origin
        versions = lengths.setdefault((origin.original, origin.text_hash), {})
        versions[origin.version] = item.clip.seconds / (origin.end - origin.start or 1)
    chosen = set()
    for (original, _), versions in lengths.items():
        by_length = sorted(versions, key=versions.__getitem__)
        chosen.add(original if original in versions else by_length[(len(versions) - 1) // 2])
    return [item for item in speech if item.origin.version in chosen]
