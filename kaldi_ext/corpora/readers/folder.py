"""Recordings with their transcripts beside them. Each subfolder is a speaker."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers import zoom
from kaldi_ext.corpora.readers.elan import in_time_of
from kaldi_ext.corpora.readers.file_names import bare_name, is_recording, suffix_of
from kaldi_ext.corpora.readers.finding import AudioFinder, AudioMatch
from kaldi_ext.corpora.readers.form import (
    Annotation,
    ReaderContext,
    TimedText,
    TranscriptForm,
    UnclearChoice,
    distinct_names,
    one_line,
)
from kaldi_ext.corpora.readers.pairing import TranscriptFile, as_transcript, language_of, pair_names
from kaldi_ext.corpora.readers.rivals import difference, how_to_choose, wish_rank
from kaldi_ext.corpora.readers.text_files import read_text
from kaldi_ext.corpora.readers.tiers import transcript_of
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.corpora.transcript import is_channel_speaker
from kaldi_ext.errors import KaldiExtError

_SECOND_TRANSCRIPT = "second transcript of a recording"


def _read_transcript(text: TranscriptFile, recording: Path, reading: ReaderContext) -> TimedText:
    timed = text.form.parse(read_text(text.path, reading), text.path)
    if text.form.has_tiers:
        timed = timed._replace(annotations=transcript_of(timed.tiers, text.path, reading))
    return in_time_of(recording, timed, text.path)


def _contenders(texts: Sequence[TranscriptFile], reading: ReaderContext) -> list[TranscriptFile]:
    """The transcripts of a recording that the options leave open, the preferred one first."""
    ranks = {text: wish_rank(text.path, reading.options.transcripts) or 0 for text in texts}
    texts = [text for text in texts if ranks[text] == min(ranks.values())]
    if reading.options.tier:
        texts = [text for text in texts if text.form.has_tiers] or texts
    if any(zoom.is_final_transcript(text.path) for text in texts):
        texts = [text for text in texts if not zoom.is_live_captions(text.path)]
    return sorted(texts, key=lambda text: text.rank)


def _placed(annotations: Sequence[Annotation], recording: Path) -> Sequence[Annotation]:
    if all(item.end is None for item in annotations):
        return annotations
    from kaldi_ext.corpora.readers.turns import place_speakers  # it needs PyAV

    return place_speakers(annotations, recording)


class RecordingFolder:
    """Some files of the folder `root`. If `only` is one of them, the others are its partners.

    wishes: the endings of the transcripts that count, as in `--transcripts`, if any has one.
    """

    def __init__(
        self,
        root: Path,
        files: Sequence[Path],
        forms: Sequence[TranscriptForm],
        only: Path | None = None,
        wishes: str = "",
    ) -> None:
        self._root = root
        self._files = files
        self._only = only
        self._finders: dict[Path, AudioFinder] = {}
        texts = [text for path in files if (text := as_transcript(path, forms))]
        self._chats = [text.path for text in texts if zoom.is_chat(text.path)]
        spoken = [text for text in texts if text.path not in self._chats]
        wished = [text for text in spoken if wish_rank(text.path, wishes) is not None]
        self.is_chosen = bool(wished)
        self.texts = wished or spoken
        self._transcripts = {text.path for text in texts}
        self.recordings = [path for path in files if is_recording(path)]
        self.pairs = pair_names(self.recordings, self.texts)

    def name_of(self, path: Path) -> str:
        is_inside = path.is_relative_to(self._root)
        return path.relative_to(self._root).as_posix() if is_inside else path.name

    def _whole(self, recording: Path) -> Entry:
        name = self.name_of(recording)
        return Entry(name, os.path.dirname(name) or ".", AudioSpan(str(recording)), None, name)

    def _utterances(self, recording: Path, timed: TimedText) -> Iterator[Entry | LeftOut]:
        """A transcript's entries. With no speaker and no subfolder, it is its own speaker."""
        whole = self._whole(recording)
        yield from timed.faults
        spoken = [x for x in timed.annotations if x.text.strip() or x.end is None or x.is_draft]
        if not spoken and not timed.faults:
            yield LeftOut(whole.name, "empty transcript")
        for item in _placed(spoken, recording):
            start, end, speaker = item.start, item.end, item.speaker
            text = one_line(item.text)
            name = f"{whole.name} at {start:.2f} s"
            if end is None:
                yield whole._replace(
                    text=item.text, verbatim=item.verbatim, label_names=item.label_names
                )
            elif end <= start:
                yield LeftOut(name, "text with no time, or that ends before it starts", text)
            else:
                if is_channel_speaker(speaker):  # another person in each call
                    speaker = f"{os.path.splitext(whole.name)[0]} {speaker.lower()}"
                speaker = one_line(speaker) or os.path.dirname(whole.name) or recording.stem
                span = whole.audio._replace(channel=item.channel, start=start, end=end)
                entry = Entry(name, speaker, span, text or None, whole.name, is_cue=True)
                yield entry._replace(
                    verbatim=item.verbatim or item.text,
                    tier=item.tier,
                    label_names=item.label_names,
                )

    @cached_property
    def _namesakes(self) -> dict[tuple[Path, str], Path]:
        """The files that are neither recordings nor transcripts, by folder and name."""
        known = {*self.recordings, *self._transcripts}
        others = [path for path in self._files if path not in known]
        return {(path.parent, bare_name(path.stem)): path for path in others}

    def _linked(self, text: TranscriptFile, reading: ReaderContext) -> Path | LeftOut:
        """The recording of a transcript that no name pairs. It may say itself where that is."""
        name = self.name_of(text.path)
        is_named = text.path == self._only
        places = [text.stem] if is_named else []
        try:
            if is_named or suffix_of(text.path.name) not in (".txt", ".lab"):
                quiet = replace(reading, tally=Tally())  # it is read again if it is used
                timed = text.form.parse(read_text(text.path, quiet), text.path)
                places = [*(link.place for link in timed.media), *places]
        except KaldiExtError as error:
            if is_named:
                raise
            return LeftOut(name, "unreadable transcript", str(error))
        finder = self._finders.setdefault(text.path.parent, AudioFinder(text.path.parent))
        matches = [finder.match(place) for place in places]
        for match in matches:
            if isinstance(match, AudioMatch) and is_recording(match.path):
                root = Path(os.path.abspath(self._root))
                is_inside = match.path.is_relative_to(root)
                recording = self._root / match.path.relative_to(root) if is_inside else match.path
                return self.pairs.spare.get(recording, recording)
        cause = next((match for match in matches if isinstance(match, str)), "")
        if other := self._namesakes.get((text.path.parent, bare_name(text.stem))):
            cause = f"{other.name} cannot be read as audio"
        if is_named:
            raise KaldiExtError(f"{text.path} has no recording ({cause}): put it beside this file")
        return LeftOut(name, "no recording", cause)

    def _transcribed(
        self, recording: Path, texts: Sequence[TranscriptFile], reading: ReaderContext
    ) -> Iterator[Entry | LeftOut]:
        """A recording's entries. Transcripts that differ stop a folder; unreadable ones do not."""
        name = self.name_of(recording)
        text, *rivals = contenders = _contenders(texts, reading)
        languages = set(map(language_of, contenders))
        if len(languages) > 1 and all(languages):
            yield LeftOut(name, "several transcripts", how_to_choose(text.path, rivals[0].path))
            return
        try:
            timed, *others = (_read_transcript(x, recording, reading) for x in contenders)
        except KaldiExtError as error:
            if self._only or isinstance(error, UnclearChoice):
                raise
            yield LeftOut(name, "unreadable transcript", str(error))
            return
        for rival, other in zip(rivals, others, strict=True):
            if words := difference(timed.annotations, other.annotations):
                raise UnclearChoice(
                    f"{text.path} and {rival.path} differ ({words}), and one may be a draft:"
                    f" {how_to_choose(text.path, rival.path)}"
                )
        yield from self._utterances(recording, timed)
        for unused in texts:
            if unused is not text:
                used = f"{text.path.name} is used"
                yield LeftOut(self.name_of(unused.path), _SECOND_TRANSCRIPT, used)

    def partners(
        self, reading: ReaderContext
    ) -> tuple[dict[Path, list[TranscriptFile]], list[LeftOut]]:
        """The transcripts of each recording, by name or by link, and those without a recording."""
        own = {recording: list(texts) for recording, texts in self.pairs.own.items()}
        paired = {text.path for texts in own.values() for text in texts}
        unpaired = [LeftOut(self.name_of(path), "being a meeting's chat") for path in self._chats]
        for text in self.texts:
            if text.path in paired:
                continue
            found = self._linked(text, reading)
            if isinstance(found, LeftOut):
                unpaired += [] if self._only else [found]
            elif self._only in (None, text.path, found):
                own.setdefault(found, []).append(text)
        return own, unpaired

    def _with_text(self, reading: ReaderContext) -> Iterator[Entry | LeftOut]:
        own, unpaired = self.partners(reading)
        for recording in dict.fromkeys([*self.recordings, *own]):
            if recording in own:
                yield from self._transcribed(recording, own[recording], reading)
            elif recording in self.pairs.spare and not self._only:
                used = f"{self.pairs.spare[recording].name} is used"
                yield LeftOut(self.name_of(recording), "second recording of a transcript", used)
            elif self._only in (None, recording):
                yield self._whole(recording)
        yield from unpaired

    def entries(self, reading: ReaderContext) -> list[Entry | LeftOut]:
        if reading.reads_text or (self._only and self._only not in self.recordings):
            reading.found_transcripts |= self.is_chosen
            return distinct_names(self._with_text(reading))
        return [self._whole(recording) for recording in self.recordings]
