"""Recordings with their transcripts beside them. Each subfolder is a speaker."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers.file_names import bare_name, is_recording, suffix_of
from kaldi_ext.corpora.readers.finding import AudioFinder, AudioMatch
from kaldi_ext.corpora.readers.form import (
    Reading,
    TimedText,
    TranscriptForm,
    distinct_names,
    one_line,
)
from kaldi_ext.corpora.readers.pairing import TranscriptFile, as_transcript, pair_names
from kaldi_ext.corpora.readers.text_files import read_text
from kaldi_ext.corpora.readers.tiers import UnclearTier, transcript_of
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError


def _read_transcript(text: TranscriptFile, reading: Reading) -> TimedText:
    timed = text.form.parse(read_text(text.path, reading), text.path)
    if text.form.has_tiers:
        return timed._replace(annotations=transcript_of(timed.tiers, text.path, reading))
    return timed


class RecordingFolder:
    """Some files of the folder `root`. If `only` is one of them, the others are its partners."""

    def __init__(
        self,
        root: Path,
        files: Sequence[Path],
        forms: Sequence[TranscriptForm],
        only: Path | None = None,
    ) -> None:
        self._root = root
        self._files = files
        self._only = only
        self._finders: dict[Path, AudioFinder] = {}
        self.texts = [text for path in files if (text := as_transcript(path, forms))]
        self.recordings = [path for path in files if is_recording(path)]
        self.pairs = pair_names(self.recordings, self.texts)

    def _name(self, path: Path) -> str:
        is_inside = path.is_relative_to(self._root)
        return path.relative_to(self._root).as_posix() if is_inside else path.name

    def _whole(self, recording: Path) -> Entry:
        name = self._name(recording)
        return Entry(name, os.path.dirname(name) or ".", AudioSpan(str(recording)), None, name)

    def _utterances(self, recording: Path, timed: TimedText) -> Iterator[Entry | LeftOut]:
        """Timed text that names no speaker, in no subfolder, is a speaker of its own."""
        whole = self._whole(recording)
        yield from timed.faults
        spoken = [item for item in timed.annotations if item.text.strip() or item.end is None]
        if not spoken and not timed.faults:
            yield LeftOut(whole.name, "empty transcript")
        for start, end, typed, speaker in spoken:
            text = one_line(typed)
            name = f"{whole.name} at {start:.2f} s"
            if end is None:
                yield whole._replace(text=typed)
            elif end <= start:
                yield LeftOut(name, "text with no time, or that ends before it starts", text)
            else:
                speaker = one_line(speaker) or os.path.dirname(whole.name) or recording.stem
                span = whole.audio._replace(start=start, end=end)
                yield Entry(name, speaker, span, text, whole.name, is_cue=True)

    def _transcript(self, text: TranscriptFile, reading: Reading) -> TimedText | KaldiExtError:
        """One bad file does not stop a folder."""
        try:
            return _read_transcript(text, reading)
        except KaldiExtError as error:
            if self._only or isinstance(error, UnclearTier):
                raise
            return error

    @cached_property
    def _namesakes(self) -> dict[tuple[Path, str], Path]:
        """The files that are neither recordings nor transcripts, by folder and name."""
        known = {*self.recordings, *(text.path for text in self.texts)}
        others = [path for path in self._files if path not in known]
        return {(path.parent, bare_name(path.stem)): path for path in others}

    def _unpaired(
        self, text: TranscriptFile, reading: Reading, taken: set[Path]
    ) -> Iterator[Entry | LeftOut]:
        """It may say itself where its recording is. That is then added to `taken`."""
        name = self._name(text.path)
        is_plain = suffix_of(text.path.name) in (".txt", ".lab") and not self._only
        timed = TimedText() if is_plain else self._transcript(text, reading)
        if isinstance(timed, KaldiExtError):
            yield LeftOut(name, "unreadable transcript", str(timed))
            return
        finder = self._finders.setdefault(text.path.parent, AudioFinder(text.path.parent))
        places = [*timed.media, text.stem] if self._only else timed.media
        matches = [finder.match(place) for place in places]
        for match in matches:
            if isinstance(match, AudioMatch) and is_recording(match.path):
                root = Path(os.path.abspath(self._root))
                is_inside = match.path.is_relative_to(root)
                recording = self._root / match.path.relative_to(root) if is_inside else match.path
                if recording in taken:
                    yield LeftOut(name, "second transcript of a recording", recording.name)
                    return
                taken.add(recording)
                yield from self._utterances(recording, timed)
                return
        cause = next((match for match in matches if isinstance(match, str)), "")
        if other := self._namesakes.get((text.path.parent, bare_name(text.stem))):
            cause = f"{other.name} cannot be read as audio"
        if self._only:
            raise KaldiExtError(f"{text.path} has no recording ({cause}): put it beside this file")
        yield LeftOut(name, "no recording", cause)

    def _paired(self, recording: Path, reading: Reading) -> Iterator[Entry | LeftOut]:
        name = self._name(recording)
        text, *rivals = self.pairs.own[recording]
        if rivals:
            names = f"{text.path.name} and {rivals[0].path.name}: keep one"
            yield LeftOut(name, "several transcripts", names)
        elif isinstance(timed := self._transcript(text, reading), KaldiExtError):
            yield LeftOut(name, "unreadable transcript", str(timed))
        else:
            yield from self._utterances(recording, timed)

    def _with_text(self, reading: Reading) -> Iterator[Entry | LeftOut]:
        own, spare = self.pairs
        paired = {text.path for texts in own.values() for text in texts}
        taken = set(own)
        of_texts: list[Entry | LeftOut] = []
        for text in self.texts:
            if text.path in spare:
                used = f"{spare[text.path].name} is used"
                of_texts.append(
                    LeftOut(self._name(text.path), "second transcript of a recording", used)
                )
            elif text.path not in paired and self._only in (None, text.path):
                of_texts += self._unpaired(text, reading, taken)
        for recording in self.recordings:
            if recording in own:
                yield from self._paired(recording, reading)
            elif recording in spare and not self._only:
                used = f"{spare[recording].name} is used"
                yield LeftOut(self._name(recording), "second recording of a transcript", used)
            elif recording not in taken and self._only in (None, recording):
                yield self._whole(recording)
        yield from of_texts

    def entries(self, reading: Reading) -> list[Entry | LeftOut]:
        if reading.reads_text or (self._only and self._only not in self.recordings):
            return distinct_names(self._with_text(reading))
        return [self._whole(recording) for recording in self.recordings]
