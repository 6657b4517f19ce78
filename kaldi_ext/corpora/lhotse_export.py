"""From lhotse manifests to a Kaldi data directory. Importing this needs the [lhotse] extra."""

import json
import logging
import re
import shlex
import shutil
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lhotse
import numpy as np
import soundfile

from kaldi_ext.corpora.lhotse_import import MAX_OVERSHOOT
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.streams import open_input
from kaldi_ext.formats.text import write_lines

log = logging.getLogger("kaldi_ext")
_RESERVED_WORD = re.compile(r"(?<!\w)(<s>|</s>|#0)(?!\w)", re.ASCII)  # as `grep -w` finds them
_UNPRINTABLE = ("Cc", "Cn", "Cs")  # Unicode's categories: controls, unassigned and surrogates
_ROUNDING = 0.01  # seconds by which a segment may start before its audio


@dataclass(frozen=True)
class SupervisedSpan:
    """One utterance on one channel. `audio` is a lhotse recording, or a cut to be mixed."""

    name: str
    speaker: str
    text: str | None
    gender: str | None
    audio: Any
    channel: int
    start: float
    end: float


def _is_printable(character: str) -> bool:
    return unicodedata.category(character) not in _UNPRINTABLE


def _clean(name: object) -> str:
    return "".join(c if _is_printable(c) and not c.isspace() else "_" for c in str(name))


def _unused(name: str, taken: Container[str]) -> str:
    """`name`, with a number after it if it is taken."""
    result = name
    number = 1
    while result in taken:
        number += 1
        result = f"{name}-{number}"
    return result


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
            speaker = _clean(name if given.speaker in (None, "") else given.speaker)
            yield SupervisedSpan(name, speaker, given.text, given.gender, audio, channel, *times)


def _whole(item: Any, channel: Any) -> list[Any]:
    return [lhotse.SupervisionSegment(item.id, item.id, 0, item.duration, channel)]


def _read_manifest(path: Path, tally: Tally) -> list[Any]:
    require(path)
    try:
        return list(lhotse.load_manifest(path) or [])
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
            supervisions_of_cut = cut.supervisions or _whole(cut, cut.channel)
            yield from _segments(cut.recording, supervisions_of_cut, tally, cut.start)
        else:
            yield from _segments(cut, cut.supervisions or _whole(cut, 0), tally)


def read_segments(manifests: Sequence[Path]) -> list[SupervisedSpan]:
    """From any mixture of manifests of recordings, supervisions and cuts. Names are distinct."""
    tally = Tally()
    items = [item for path in manifests for item in _read_manifest(path, tally)]
    namesakes: dict[str, list[SupervisedSpan]] = {}
    distinct: dict[str, SupervisedSpan] = {}
    for segment in _all_segments(items, tally):
        segment = replace(segment, start=round(segment.start, 6), end=round(segment.end, 6))
        if segment in namesakes.setdefault(segment.name, []):
            continue  # cuts that overlap repeat a supervision
        namesakes[segment.name].append(segment)
        if (name := _unused(segment.name, distinct)) != segment.name:
            tally.note("supervisions have another's id, and get a number after it", name)
        distinct[name] = replace(segment, name=name)
    tally.conclude_corpus(manifests[0], len(distinct))
    return list(distinct.values())


def _utterance_ids(segments: Sequence[SupervisedSpan]) -> dict[str, SupervisedSpan]:
    """Kaldi needs one order to sort both utterances and speakers. Ids change only if they must."""
    for joint in "", "-", "!":
        named: dict[str, SupervisedSpan] = {}
        for segment in segments:
            prefix = segment.speaker + joint if joint else ""
            named[_unused(prefix + _clean(segment.name), named)] = segment
        ordered = dict(sorted(named.items()))
        speakers = [segment.speaker for segment in ordered.values()]
        if speakers == sorted(speakers):
            return ordered
    raise KaldiExtError("the ids cannot be made to sort by speaker: remove ! from the speakers")


def _playable(audio: Any) -> str | None:
    """A wav.scp entry, if Kaldi can take the audio from its own file."""
    if isinstance(audio, lhotse.cut.Cut) or audio.transforms or audio.num_channels > 1:
        return None
    if audio.sources[0].type != "file":
        return None
    path = Path(audio.sources[0].source).absolute()
    require(path)
    try:
        found = soundfile.info(path)
    except soundfile.LibsndfileError:
        return None
    if (found.channels, found.subtype, found.samplerate) != (1, "PCM_16", audio.sampling_rate):
        return None
    if found.format == "FLAC" and shutil.which("flac"):
        return f"flac -c -d -s {shlex.quote(str(path))} |"
    return _wav_entry(path) if found.format == "WAV" else None


def _wav_entry(path: Path) -> str:
    quoted = shlex.quote(str(path))
    return quoted if quoted == str(path) and ":" not in quoted else f"cat {quoted} |"


def _render(audio: Any, channel: int, path: Path) -> None:
    """Let lhotse apply channels, transforms and mixing, so that Kaldi hears what it would."""
    try:
        is_cut = isinstance(audio, lhotse.cut.Cut)
        samples = audio.load_audio() if is_cut else audio.load_audio(channels=channel)
    except Exception as error:
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise KaldiExtError(f"lhotse cannot load the audio of {audio.id}: {cause[0]}") from error
    levels = np.clip(np.round(samples.mean(axis=0) * 32768), -32768, 32767).astype(np.int16)
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, levels, audio.sampling_rate, "PCM_16")


def _transcript(segment: SupervisedSpan, tally: Tally) -> str:
    """The text, without what utils/validate_data_dir.sh refuses."""
    if segment.text is None:
        tally.note("utterances have no text, and get an empty transcript", segment.name)
    spaced = " ".join((segment.text or "").split())
    printable = "".join(filter(_is_printable, spaced))
    if printable != spaced:
        tally.note("transcripts lose characters that cannot be printed", segment.name)
    text, num_reserved = _RESERVED_WORD.subn(" ", printable)
    if num_reserved:
        tally.note("transcripts lose <s>, </s> or #0, which Kaldi reserves", segment.name)
    return " ".join(text.split())


class _WavScp:
    """entries: the lines of wav.scp, each made when a segment first needs it."""

    def __init__(self, staging: Path, directory: Path) -> None:
        self._staging = staging
        self._directory = directory
        self._sources: dict[str, tuple[Any, int]] = {}
        self._failures: dict[str, str] = {}
        self._in_place: dict[str, Path] = {}
        self.entries: dict[str, str] = {}

    def recording_of(self, segment: SupervisedSpan) -> str:
        """The id of the segment's audio. Fails if that cannot be read."""
        audio = segment.audio
        source = audio, segment.channel
        stem = _clean(audio.id) + (f"-{segment.channel}" if audio.num_channels > 1 else "")
        name = stem
        number = 1
        while self._sources.setdefault(name, source) != source:  # other audio has this id
            number += 1
            name = f"{stem}-{number}"
        if name not in self.entries and name not in self._failures:
            try:
                self.entries[name] = self._entry(name, *source)
            except KaldiExtError as error:
                self._failures[name] = str(error)
        if name in self._failures:
            raise KaldiExtError(self._failures[name])
        return name

    def check_room(self) -> None:
        """Fail if the rendered audio would replace a folder with audio that is used in place."""
        folder = (self._directory / "wav").resolve()
        for name, path in self._in_place.items() if (self._staging / "wav").exists() else ():
            if path.resolve().is_relative_to(folder):
                raise KaldiExtError(
                    f"{self._directory / 'wav'} holds the audio of {name}, and other audio has to"
                    " be rendered there: choose another output directory"
                )

    def _entry(self, name: str, audio: Any, channel: int) -> str:
        if entry := _playable(audio):
            self._in_place[name] = Path(audio.sources[0].source)
        return entry or self._rendered(audio, channel)

    def _rendered(self, audio: Any, channel: int) -> str:
        path = Path("wav", f"{len(self.entries) + 1}.wav")
        _render(audio, channel, self._staging / path)
        return _wav_entry(self._directory.absolute() / path)


def write_data_dir(
    segments: Sequence[SupervisedSpan], staging: Path, directory: Path
) -> dict[str, str]:
    """Write into `staging` the files that will be moved to `directory`. Returns `utt2spk`."""
    wavs = _WavScp(staging, directory)
    tally = Tally()
    tables: dict[str, dict[str, str]] = {name: {} for name in ("segments", "text", "utt2spk")}
    keys_of_speaker: dict[str, list[str]] = {}
    genders = {}
    old_ids = {}
    for key, segment in _utterance_ids(segments).items():
        try:
            recording = wavs.recording_of(segment)
        except KaldiExtError as error:
            example = f"{segment.name} ({error})"
            tally.note("utterances have no readable audio, and are left out", example)
            continue
        tables["segments"][key] = f"{recording} {segment.start:.6f} {segment.end:.6f}"
        tables["text"][key] = _transcript(segment, tally)
        tables["utt2spk"][key] = segment.speaker
        keys_of_speaker.setdefault(segment.speaker, []).append(key)
        genders[segment.speaker] = str(segment.gender)[:1].lower()
        old_ids[key] = segment.name
    tally.conclude_corpus(directory, len(old_ids))
    wavs.check_room()

    tables["wav.scp"] = wavs.entries
    tables["spk2utt"] = {speaker: " ".join(keys) for speaker, keys in keys_of_speaker.items()}
    if set(genders.values()) <= {"m", "f"}:
        tables["spk2gender"] = genders
    if any(key != name for key, name in old_ids.items()):
        log.info("utterance ids were changed to suit Kaldi; utt2lhotse has the old ones")
        tables["utt2lhotse"] = {
            key: " ".join(map(_clean, name.split())) for key, name in old_ids.items()
        }
    for name, table in tables.items():
        write_lines(staging / name, (f"{key} {table[key]}".rstrip() for key in sorted(table)))
    return tables["utt2spk"]
