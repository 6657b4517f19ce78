"""From lhotse manifests to a Kaldi data directory. Importing this needs the [lhotse] extra."""

import logging
import re
import shlex
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lhotse
import numpy as np
import soundfile

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.files import require
from kaldi_ext.formats.text import write_lines

log = logging.getLogger("kaldi_ext")
_RESERVED_WORDS = {"<s>", "</s>", "#0"}
_OVERHANG = 0.01  # seconds of rounding that a segment may run past its audio


@dataclass(frozen=True)
class Segment:
    """One utterance on one channel. `audio` is a lhotse recording, or a cut to be mixed."""

    name: str
    speaker: str
    text: str | None
    gender: str | None
    audio: Any
    channel: int
    start: float
    end: float


def _clean(name: object) -> str:
    return re.sub(r"[\s\0-\x1f]", "_", str(name))


def _segments(audio: Any, supervisions: Iterable[Any], shift: float = 0.0) -> Iterator[Segment]:
    for given in supervisions:
        channels = (
            [0] if isinstance(audio, lhotse.cut.Cut) else np.atleast_1d(given.channel).tolist()
        )
        start, end = shift + given.start, shift + given.end
        if not -_OVERHANG <= start < end <= audio.duration + _OVERHANG:
            raise KaldiExtError(f"the supervision {given.id} lies outside its audio, {audio.id}")
        for channel in channels:
            name = given.id if len(channels) == 1 else f"{given.id}-{channel}"
            speaker = _clean(name if given.speaker in (None, "") else given.speaker)
            times = max(start, 0), min(end, audio.duration)
            yield Segment(name, speaker, given.text, given.gender, audio, channel, *times)


def _whole(item: Any, channel: Any) -> list[Any]:
    return [lhotse.SupervisionSegment(item.id, item.id, 0, item.duration, channel)]


def read_segments(manifests: Sequence[Path]) -> list[Segment]:
    """From any mixture of manifests of recordings, supervisions and cuts."""
    items = []
    for path in manifests:
        require(path)
        try:
            items += list(lhotse.load_manifest(path) or [])
        except Exception as error:  # lhotse reports bad input in many types, assertions too
            raise KaldiExtError(f"{path}: not a lhotse manifest: {error}") from error
    recordings = {item.id: item for item in items if isinstance(item, lhotse.Recording)}
    supervisions = [item for item in items if isinstance(item, lhotse.SupervisionSegment)]
    segments: list[Segment] = []
    for given in supervisions:
        if given.recording_id not in recordings:
            raise KaldiExtError(
                f"no manifest has {given.recording_id}, the recording of {given.id}"
            )
        segments += _segments(recordings[given.recording_id], [given])
    for recording in [] if supervisions else recordings.values():
        segments += _segments(recording, _whole(recording, recording.channel_ids))
    for cut in (item for item in items if isinstance(item, lhotse.cut.Cut)):
        if not cut.has_recording:
            raise KaldiExtError(f"the cut {cut.id} has no audio")
        if isinstance(cut, lhotse.MonoCut | lhotse.MultiCut):
            segments += _segments(
                cut.recording, cut.supervisions or _whole(cut, cut.channel), cut.start
            )
        else:
            segments += _segments(cut, cut.supervisions or _whole(cut, 0))
    distinct: dict[str, Segment] = {}
    for segment in segments:  # cuts that overlap repeat a supervision
        segment = replace(segment, start=round(segment.start, 6), end=round(segment.end, 6))
        if distinct.setdefault(segment.name, segment) != segment:
            raise KaldiExtError(f"two different supervisions have the id {segment.name}")
    if not distinct:
        raise KaldiExtError(f"{manifests[0]}: the manifests hold no utterances")
    return list(distinct.values())


def _utterance_ids(segments: Sequence[Segment]) -> dict[str, Segment]:
    """Kaldi needs one order to sort both utterances and speakers. Ids change only if they must."""
    for joint in "", "-", "!":
        named = {(s.speaker + joint if joint else "") + _clean(s.name): s for s in segments}
        ordered = dict(sorted(named.items()))
        speakers = [segment.speaker for segment in ordered.values()]
        if len(named) == len(segments) and speakers == sorted(speakers):
            return ordered
    raise KaldiExtError("the ids cannot be made to sort by speaker: remove spaces and ! from them")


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


def write_data_dir(segments: Sequence[Segment], staging: Path, directory: Path) -> None:
    """Write into `staging` the files that will be moved to `directory`."""
    named = _utterance_ids(segments)
    wavs: dict[str, str] = {}
    sources: dict[str, tuple[Any, int]] = {}
    tables: dict[str, dict[str, str]] = {
        name: {} for name in ("segments", "text", "utt2spk", "spk2utt")
    }
    genders = {}
    for key, segment in named.items():
        audio, words = segment.audio, (segment.text or "").split()
        if reserved := _RESERVED_WORDS.intersection(words):
            raise KaldiExtError(
                f"the text of {segment.name} has {min(reserved)}, which Kaldi reserves"
            )
        recording = _clean(audio.id) + (f"-{segment.channel}" if audio.num_channels > 1 else "")
        if sources.setdefault(recording, (audio, segment.channel)) != (audio, segment.channel):
            raise KaldiExtError(f"two different recordings have the id {recording}")
        if recording not in wavs:
            rendered = Path("wav", f"{len(wavs) + 1}.wav")
            if not (entry := _playable(audio)):
                _render(audio, segment.channel, staging / rendered)
            wavs[recording] = entry or _wav_entry(directory.absolute() / rendered)
        tables["segments"][key] = f"{recording} {segment.start:.6f} {segment.end:.6f}"
        tables["text"][key], tables["utt2spk"][key] = " ".join(words), segment.speaker
        tables["spk2utt"][segment.speaker] = (
            f"{tables['spk2utt'].get(segment.speaker, '')} {key}".strip()
        )
        genders[segment.speaker] = str(segment.gender)[:1].lower()
    tables["wav.scp"] = wavs
    if set(genders.values()) <= {"m", "f"}:
        tables["spk2gender"] = genders
    if any(key != segment.name for key, segment in named.items()):
        log.info("utterance ids were changed to suit Kaldi; utt2lhotse has the old ones")
        tables["utt2lhotse"] = {key: " ".join(s.name.split()) for key, s in named.items()}
    if silent := sum(segment.text is None for segment in segments):
        log.warning("%d utterances have no text, and get an empty transcript", silent)
    for name, table in tables.items():
        write_lines(staging / name, (f"{key} {table[key]}".rstrip() for key in sorted(table)))
