"""Speech and its text, from a data directory, lhotse manifests, or a folder of recordings."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio import Clip, decode, store
from kaldi_ext.corpora.segments import Segment, read_segment_lines
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_lines, read_map, read_script, read_word_lists

_TEXT_SUFFIXES = (".txt", ".lab")
_AUDIO_SUFFIXES = {
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".aac", ".webm", ".mka"),
    *(".mkv", ".mov", ".wma", ".aif", ".aiff", ".au", ".caf", ".sph", ".amr", ".3gp", ".gsm"),
}
_MANIFEST_SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz", ".yaml", ".yml")


class Recording(NamedTuple):
    """One stretch of audio, and its text as it was typed."""

    name: str
    speaker: str
    clip: Clip
    text: str


Item = Recording | LeftOut


def _visible_files(folder: Path) -> list[Path]:
    found = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if os.path.realpath(parent) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    return found


def _decoded(name: str, location: str | Path, path: Path, channel: int | None) -> Clip | LeftOut:
    try:
        return decode(location, path, channel)
    except KaldiExtError as error:
        return LeftOut(name, "unreadable audio", str(error))


def _from_folder(folder: Path, files: list[Path], scratch: Path) -> Iterator[Item]:
    """Each subfolder is a speaker."""
    texts: dict[Path, Path] = {}
    for suffix in reversed(_TEXT_SUFFIXES):
        texts |= {path.with_suffix(""): path for path in files if path.suffix.lower() == suffix}
    recordings = [path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES]
    unused = {path for path in files if path.suffix.lower() in _TEXT_SUFFIXES}
    for number, path in enumerate(recordings):
        name = str(path.relative_to(folder))
        transcript = texts.get(path) or texts.get(path.with_suffix(""))
        if transcript is None:
            yield LeftOut(name, "no transcript")
            continue
        if transcript not in unused:
            yield LeftOut(name, "second recording of a transcript", transcript.name)
            continue
        unused.remove(transcript)
        try:
            text = " ".join(line for _, line in read_lines(transcript))
        except KaldiExtError as error:
            yield LeftOut(name, "unreadable transcript", str(error))
            continue
        clip = _decoded(name, path, scratch / f"{number}.raw", None)
        speaker = str(path.parent.relative_to(folder))
        yield clip if isinstance(clip, LeftOut) else Recording(name, speaker, clip, text)
    for path in sorted(unused):
        yield LeftOut(str(path.relative_to(folder)), "no recording")


def _from_untranscribed_folder(folder: Path, files: list[Path], scratch: Path) -> Iterator[Item]:
    recordings = [path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES]
    for number, path in enumerate(recordings):
        name = path.relative_to(folder)
        clip = _decoded(str(name), path, scratch / f"{number}.raw", None)
        yield (
            clip if isinstance(clip, LeftOut) else Recording(str(name), str(name.parent), clip, "")
        )


def _from_data_dir(data: Path, scratch: Path, reads_text: bool) -> Iterator[Item]:
    locations = read_script(data / "wav.scp")
    speakers = read_map(data / "utt2spk") if (data / "utt2spk").exists() else {}
    segments = read_segment_lines(data, locations)
    texts: dict[str, list[str]] = {name: [] for name in segments}
    if reads_text:
        require(data / "text")
        texts = read_word_lists(data / "text")
    clips: dict[tuple[str, int], Clip | LeftOut] = {}
    for name, fields in segments.items():
        segment = Segment.parse(fields, locations)
        if segment is None:
            yield LeftOut(name, "bad line in segments", " ".join(fields))
            continue
        if name not in texts:
            yield LeftOut(name, "no transcript")
            continue
        source = segment.location, segment.channel
        if source not in clips:
            path = scratch / f"{len(clips)}.raw"
            clips[source] = _decoded(name, segment.location, path, segment.channel)
        clip = clips[source]
        if isinstance(clip, LeftOut):
            yield clip._replace(name=name)
            continue
        yield Recording(name, speakers.get(name, name), segment.of(clip), " ".join(texts[name]))
    for name in sorted(texts.keys() - segments.keys()):
        yield LeftOut(name, "no recording")


def _from_manifests(manifests: list[Path], scratch: Path) -> Iterator[Item]:
    import lhotse  # slow to load

    from kaldi_ext.corpora.lhotse_export import read_segments

    for number, segment in enumerate(read_segments(manifests)):
        audio = segment.audio
        span = {"offset": segment.start, "duration": segment.end - segment.start}
        try:
            if isinstance(audio, lhotse.cut.Cut):
                samples = audio.truncate(**span).load_audio()
            else:
                samples = audio.load_audio(channels=segment.channel, **span)
        except Exception as error:  # lhotse reports bad input in many types, assertions too
            yield LeftOut(segment.name, "unreadable audio", str(error).strip().partition("\n")[0])
            continue
        clip = store(samples.mean(axis=0), audio.sampling_rate, scratch / f"{number}.raw")
        yield Recording(segment.name, segment.speaker, clip, segment.text or "")


class SpeechSource:
    """A file is a lhotse manifest. A folder is known by what it holds."""

    def __init__(self, path: Path, reads_text: bool = True) -> None:
        require(path)
        self.path = path
        self.reads_text = reads_text
        self._is_data_dir = (path / "wav.scp").exists()
        self._manifests = []
        if self._is_data_dir:
            self._files = sorted(file for file in path.iterdir() if file.is_file())
            return
        self._files = [path] if path.is_file() else _visible_files(path)
        suffixes = {file.suffix.lower() for file in self._files}
        has_audio = path.is_dir() and suffixes & _AUDIO_SUFFIXES
        if has_audio and (suffixes & set(_TEXT_SUFFIXES) or not reads_text):
            return
        self._manifests = [file for file in self._files if file.name.endswith(_MANIFEST_SUFFIXES)]
        if not self._manifests:
            texts = ", each with a .txt or .lab beside it" if reads_text else ""
            remedy = "; --self-adapt true needs no text" if has_audio else ""
            raise KaldiExtError(
                f"{path}: expected a data directory with wav.scp, lhotse manifests,"
                f" or a folder of recordings{texts}{remedy}"
            )

    @property
    def has_text(self) -> bool:
        """Whether there are files of transcripts, read or not."""
        if self._is_data_dir:
            return (self.path / "text").exists()
        return any(file.suffix.lower() in _TEXT_SUFFIXES for file in self._files)

    def files(self) -> list[Path]:
        """Those whose change changes the speech, as far as can be told without reading it."""
        if not self._is_data_dir:
            return self._files
        lines = read_script(self.path / "wav.scp").values()
        words = [word for line in lines for word in (line, *line.split())]
        return self._files + [Path(word) for word in dict.fromkeys(words) if os.path.isfile(word)]

    def read(self, scratch: Path) -> Iterator[Item]:
        """The audio is decoded into `scratch`."""
        scratch.mkdir(parents=True, exist_ok=True)
        if self._is_data_dir:
            return _from_data_dir(self.path, scratch, self.reads_text)
        if self._manifests:
            return _from_manifests(self._manifests, scratch)
        if self.reads_text:
            return _from_folder(self.path, self._files, scratch)
        return _from_untranscribed_folder(self.path, self._files, scratch)
