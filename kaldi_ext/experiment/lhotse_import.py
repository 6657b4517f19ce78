"""From a Kaldi data directory to lhotse manifests. Importing this needs the [lhotse] extra."""

import io
from pathlib import Path
from typing import Any

import lhotse
import soundfile

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.streams import open_input
from kaldi_ext.formats.text import read_map, read_script, read_word_lists


def _recording(name: str, location: str) -> Any:
    is_command = location.endswith("|")
    with open_input(location) as stream:
        try:
            found = soundfile.info(io.BytesIO(stream.read()) if is_command else location)
        except soundfile.LibsndfileError as error:
            raise KaldiExtError(f"is not audio: {error.error_string}") from error
    place = (
        ("command", location[:-1].strip())
        if is_command
        else ("file", str(Path(location).absolute()))
    )
    source = lhotse.AudioSource(place[0], list(range(found.channels)), place[1])
    return lhotse.Recording(name, [source], found.samplerate, found.frames, found.duration)


def write_manifests(data: Path, directory: Path) -> None:
    recordings = {}
    for name, location in read_script(data / "wav.scp").items():
        with concerning(f"{data / 'wav.scp'}: key {name}"):
            recordings[name] = _recording(name, location)
    text, genders, old_ids, segments = (
        read_word_lists(data / name) if (data / name).exists() else {}
        for name in ("text", "spk2gender", "utt2lhotse", "segments")
    )
    supervisions = []
    for key, speaker in sorted(read_map(data / "utt2spk").items()):
        try:
            name, start, end, *channel = segments[key] if segments else (key, "0", "-1")
            stop = recordings[name].duration if float(end) < 0 else float(end)
            span = float(start), round(stop - float(start), 8), int(channel[0]) if channel else 0
        except (KeyError, ValueError) as error:
            raise KaldiExtError(f"{data}: key {key} has no valid segment or recording") from error
        supervisions.append(
            lhotse.SupervisionSegment(
                " ".join(old_ids.get(key, [key])),
                name,
                *span,
                text=" ".join(text.get(key, [])) or None,
                speaker=speaker,
                gender="".join(genders.get(speaker, [])) or None,
            )
        )
    lhotse.RecordingSet.from_recordings(recordings.values()).to_file(
        directory / "recordings.jsonl.gz"
    )
    lhotse.SupervisionSet.from_segments(supervisions).to_file(directory / "supervisions.jsonl.gz")
