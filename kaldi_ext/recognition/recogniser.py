"""The recogniser: the one interface from audio to timed words, which every back end meets.

A `RecogniserSpec` is a model that has been found and checked. It is a small value that can travel
to a job, and `open` loads it as a `Recogniser`.
"""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, NamedTuple, Self, TypeVar
from zlib import crc32

from numpy.typing import ArrayLike

from kaldi_ext.errors import KaldiExtError, needing_vosk

with needing_vosk("recognition"):
    from kaldi_ext.corpora.audio.clips import Clip

from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedSpeech, TimedWord
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.labels import Label, labels_of
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.samples import store_samples
from kaldi_ext.runner.resources import thread_count
from kaldi_ext.runner.threads import map_in_threads, thread_pool
from kaldi_ext.text.orthography import Orthography

_BATCH_SECONDS = 60.0
Item = TypeVar("Item")


class SpeechPiece(NamedTuple):
    """A clip that is recognised on its own.

    delay: the seconds from the start of the clip that it was cut from.
    text: its transcript, for forced alignment.  language: Whisper's guess for its recording.
    adaptation: what `Recogniser.adapt` gave for its speaker.
    """

    clip: Clip
    delay: float = 0.0
    text: str = ""
    language: str = ""
    adaptation: Any = None

    @classmethod
    def of(cls, part: Clip, whole: Clip, text: str = "") -> "SpeechPiece":
        return cls(part, (part.first - whole.first) / whole.rate, text)

    def placed(self, words: Iterable[TimedWord]) -> list[TimedWord]:
        """The piece's words, with their times in the clip that it was cut from."""
        placed = []
        for text, start, end, confidence in words:
            end = min(end, self.clip.seconds)  # the last frame reaches past the audio
            confidence = round(min(confidence or 0.0, 1.0), 3)
            placed.append(TimedWord(text, min(start, end), end, confidence).delayed(self.delay))
        return placed


class Recogniser(ABC):
    """A loaded model that turns audio into timed words. Threads may share it.

    A back end provides `words`. What it puts on `resources` is released by `close`, or else when
    the recogniser is no longer used.
    """

    def __init__(self, model: Any, piece_seconds: float = 60.0) -> None:
        self._model = model
        self._piece_seconds = piece_seconds
        self.resources = ExitStack()
        self._release = weakref.finalize(self, self.resources.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the model's memory, processes and temporary files."""
        self._model = None
        self._release()

    def recognise(self, samples: ArrayLike, rate: int) -> list[TimedWord]:
        """The words of a recording of any length, with their times in seconds.

        samples: (samples,) or (samples, channels), as integers or as floats from -1 to 1.
        rate: the sampling rate in hertz, which need not be the model's.
        """
        if not self._release.alive:
            raise KaldiExtError("this recogniser is closed")
        with TemporaryDirectory(prefix="kaldi-ext-") as folder, thread_pool() as pool:
            clip = store_samples(samples, rate, Path(folder, "samples"))
            pieces = self.pieces([Recording("", "", clip, "")])[0] if clip.seconds else []
            adaptation = self.adapt([clip])
            results = pool.map(self.words, ([x._replace(adaptation=adaptation)] for x in pieces))
            return [word for (words,) in results for word in words]

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        """The pieces of each stretch of one recording. They can be recognised side by side."""
        return [
            [SpeechPiece.of(part, x.clip) for part in cut_at_pauses(x.clip, self._piece_seconds)]
            for x in speech
        ]

    def adapt(self, clips: Iterable[Clip]) -> Any:
        """What the model learns of a speaker from these clips, as a value, or None."""
        return None

    @abstractmethod
    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        """The words of each piece. In a batch of one, they depend on that piece alone."""

    def words_and_phones(self, batch: Sequence[SpeechPiece]) -> list[TimedSpeech]:
        """The words of each piece, with their phones if the back end finds any."""
        return [TimedSpeech(words, []) for words in self.words(batch)]

    def labels(self, clips: Sequence[Clip]) -> list[list[Label]]:
        """The utterances of each clip, to learn from. The clips last a few minutes together."""
        return list(map(labels_of, self.words([SpeechPiece(clip) for clip in clips])))

    def guess_language(self, clips: Iterable[Clip]) -> str:
        """The code of the spoken language, or "" if the model cannot tell or there is no speech."""
        return ""


@dataclass(frozen=True, kw_only=True)
class RecogniserSpec(ABC):
    """A model that is ready to load, here or in a job.

    name: as the user gave it.  language: the code of the one that it is told to write, if any.
    phrases: the only ones to recognise, in the model's words.
    environment: variables for the jobs that run it. With any, a job is not forked.
    """

    environment: ClassVar[Mapping[str, str]] = {}
    has_vocabulary: ClassVar[bool] = False
    adapts: ClassVar[bool] = False  # its recogniser has a use for `adapt`

    name: str = ""
    language: str = ""
    phrases: Sequence[tuple[str, ...]] = ()

    @abstractmethod
    def open(self, threads: int = 1) -> Recogniser:
        """Load the model, for use by this many threads."""

    @abstractmethod
    def digest(self) -> str:
        """A hash that changes with the model, and with any setting that changes its words."""

    def vocabulary(self) -> Collection[str]:
        """The only words that it can write. A model that can spell any word lists none."""
        return ()

    def orthography(self) -> Orthography | None:
        """The spelling rules that its folder records, if it is a model of a new language."""
        return None

    def with_phrases(self, path: Path, options: SpeechOptions) -> "RecogniserSpec":
        """This model, restricted to the phrases in the file."""
        raise KaldiExtError(f"--phrases needs a model with HCLr.fst, and {self.name} has none")

    @property
    def sources(self) -> list[Path]:
        """The user's files and folders that it reads."""
        return [Path(self.name)]

    @property
    def composes_graph(self) -> bool:
        """Whether it builds its graph as it searches, so that a batch is quicker than its parts."""
        return False

    @property
    def must_guess_language(self) -> bool:
        return False

    def has_gpu(self) -> bool:
        return False


def batches_of(
    items: Iterable[Item], seconds_of: Callable[[Item], float], seconds: float
) -> list[list[Item]]:
    """Runs of consecutive items, each ending with the item that makes it last `seconds`."""
    batches: list[list[Item]] = []
    filled = seconds
    for item in items:
        if filled >= seconds:
            batches.append([])
            filled = 0.0
        batches[-1].append(item)
        filled += seconds_of(item)
    return batches


def _batches(pieces: Iterable[SpeechPiece]) -> list[list[SpeechPiece]]:
    """Batches of about a minute. The same audio gives the same ones, in whatever order it comes."""
    ordered = sorted(pieces, key=lambda piece: crc32(piece.clip.samples(piece.clip.rate).data))
    return batches_of(ordered, lambda piece: piece.clip.seconds, _BATCH_SECONDS)


def _adaptations(
    recogniser: Recogniser, clips: Sequence[Clip], speakers: Sequence[str]
) -> dict[Clip, Any]:
    """The adaptation to the speaker of each clip."""
    by_speaker: dict[object, list[Clip]] = {}
    for speaker, clip in zip(speakers or clips, clips, strict=True):
        by_speaker.setdefault(speaker, []).append(clip)
    groups = list(by_speaker.values())
    results = map_in_threads(recogniser.adapt, groups, "adapting")
    return {clip: result for group, result in zip(groups, results, strict=True) for clip in group}


def recognise(
    spec: RecogniserSpec,
    clips: Sequence[Clip],
    in_batches: bool = False,
    speakers: Sequence[str] = (),
) -> list[list[TimedWord]]:
    """The words of each clip, found on all cores and the same on every run. Tags are among them.

    in_batches: Vosk is twice as fast on short clips, but their words may then depend on each other.
    speakers: of each clip, for a model that adapts. By default each clip has its own.
    """
    with spec.open(thread_count()) as recogniser:
        speech = [Recording("", "", clip, "") for clip in clips]
        pieces = dict(zip(clips, recogniser.pieces(speech), strict=True))
        if spec.adapts:
            for clip, adaptation in _adaptations(recogniser, clips, speakers).items():
                pieces[clip] = [x._replace(adaptation=adaptation) for x in pieces[clip]]
        every_piece = list(chain(*pieces.values()))
        batches = _batches(every_piece) if in_batches else [[x] for x in every_piece]
        results = list(map_in_threads(recogniser.words, batches, "decoding"))
    words_of = dict(zip(chain(*batches), chain(*results), strict=True))
    return [[word for piece in pieces[clip] for word in words_of[piece]] for clip in clips]
