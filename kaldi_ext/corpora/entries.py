"""What is known of speech before its audio is decoded. These values can travel to a job."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from kaldi_ext.corpora.audio.clips import Clip

MAX_SECONDS = 1e9
MAX_OVERSHOOT = 0.5  # seconds that extract-segments lets a segment run past its audio


class AudioSpan(NamedTuple):
    """A stretch of a recording.

    location: a file, or an entry of wav.scp.  channel: None for all of them, mixed.
    start, end: in seconds. With no end, it runs to the recording's.
    manifest: the JSON of a lhotse recording or cut, if it is lhotse that loads the audio.
    """

    location: str
    channel: int | None = None
    start: float = 0.0
    end: float | None = None
    manifest: str = ""

    def whole(self) -> "AudioSpan":
        return self._replace(start=0.0, end=None)

    def of(self, recording: "Clip") -> "Clip":
        return recording.part(self.start, recording.seconds if self.end is None else self.end)


class Entry(NamedTuple):
    """One utterance or recording that a corpus lists.

    text: as it was typed, or None without a transcript.  recording: the whole one's name.
    is_cue: its times are those of subtitles or annotations, which may be loose.
    teacher: the model that wrote the text, unless a person did.
    original: the id that it shares with its augmented copies, if the corpus declares one.
    verbatim: the text with its own spaces, labels and Unicode form, if the reader tidied those.
    tier: the number of its tier in a TextGrid or an ELAN file.
    label_names: the speakers whose labels, such as `Anna:`, begin lines of `verbatim`.
    """

    name: str
    speaker: str
    audio: AudioSpan
    text: str | None
    recording: str
    is_cue: bool = False
    teacher: str = ""
    original: str = ""
    verbatim: str = ""
    tier: int = 0
    label_names: tuple[str, ...] = ()

    @property
    def is_untranscribed(self) -> bool:
        return not (self.text or "").strip() and not self.teacher
