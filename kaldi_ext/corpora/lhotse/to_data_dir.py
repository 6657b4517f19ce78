"""From lhotse manifests to a Kaldi data directory. Importing this needs the [lhotse] extra."""

import shlex
import shutil
from pathlib import Path
from typing import Any

import lhotse
import numpy as np
import soundfile

from kaldi_ext.corpora.audio.stored_names import RENDERED, UNNAMED, name_by_content
from kaldi_ext.corpora.data_dir_writer import SupervisedSpan, wav_entry
from kaldi_ext.corpora.readers.lhotse.shar import loadable
from kaldi_ext.errors import KaldiExtError, require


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
    return wav_entry(path) if found.format == "WAV" else None


def _render(audio: Any, channel: int, path: Path) -> None:
    """Let lhotse apply channels, transforms and mixing, so that Kaldi hears what it would."""
    try:
        is_cut = isinstance(audio, lhotse.cut.Cut)
        samples = audio.load_audio() if is_cut else loadable(audio).load_audio(channels=channel)
    except Exception as error:
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise KaldiExtError(f"lhotse cannot load the audio of {audio.id}: {cause[0]}") from error
    levels = np.clip(np.round(samples.mean(axis=0) * 32768), -32768, 32767).astype(np.int16)
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, levels, audio.sampling_rate, "PCM_16")


class LhotseWavs:
    """The audio of lhotse's recordings and cuts for Kaldi, in place or rendered."""

    def __init__(self, staging: Path, directory: Path) -> None:
        self._staging = staging
        self._directory = directory
        self.in_place: dict[str, Path] = {}

    def entry(self, name: str, segment: SupervisedSpan) -> str:
        """A segment's entry in wav.scp. Fails if the audio cannot be read."""
        if entry := _playable(segment.audio):
            self.in_place[name] = Path(segment.audio.sources[0].source)
        else:
            path = Path(RENDERED, UNNAMED)
            _render(segment.audio, segment.channel, self._staging / path)
            entry = wav_entry(self._directory.absolute() / name_by_content(self._staging, path))
        return entry
