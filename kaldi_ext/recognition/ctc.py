"""A CTC model of the wav2vec2 family as a back end of the recogniser, on a GPU if there is one."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from threading import Lock

import numpy as np
import torch
import transformers

from kaldi_ext.acoustic.encoder.ctc_loading import load_ctc
from kaldi_ext.acoustic.encoder.hub import torch_threads
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record
from kaldi_ext.recognition.labels import Label
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.vad import RATE, SpokenStretch, speech_in
from kaldi_ext.recognition.word_boundaries import RoughTiming, timed_in_clip
from kaldi_ext.text.languages import standard_code

# The spike of a word's last letter comes well before the word's end.
_TIMING = RoughTiming(
    start_shift=-0.03, end_shift=0.08, earlier_start_cost=20, later_start_cost=50, end_cost=30
)


def ctc_adapter(name: str, language: str) -> str:
    """The adapter for the language, in a model such as MMS that has one for each. Otherwise ""."""
    path = transformers.utils.cached_file(
        name, "vocab.json", _raise_exceptions_for_missing_entries=False
    )
    vocabulary = read_record(Path(path)) if path else {}
    adapters = [key for key, letters in vocabulary.items() if isinstance(letters, dict)]
    if len(adapters) < 2:
        return ""
    if not language:
        raise KaldiExtError(
            f"has an adapter for each of {len(adapters)} languages: give --language"
        )
    fitting = [x for x in adapters if x.lower() == language.lower()]
    fitting = fitting or [x for x in adapters if standard_code(x) == standard_code(language)]
    if not fitting:
        raise KaldiExtError(f"has no adapter for the language {language}: give another model")
    if len(fitting) > 1:
        choices = ", ".join(fitting)
        raise KaldiExtError(
            f"has several adapters for {language}: give --language one of {choices}"
        )
    return fitting[0]


class CtcRecogniser(Recogniser):
    """A CTC model, decoded greedily where VAD finds speech. adapter: from `ctc_adapter`."""

    def __init__(self, name: str, adapter: str, threads: int) -> None:
        model, self._extractor, self._letters = load_ctc(name, adapter)
        super().__init__(model.to("cuda" if torch.cuda.is_available() else "cpu"))
        self._threads = threads
        self._lock = Lock()  # one pass at a time, on all the threads

    def labels(self, clips: Sequence[Clip]) -> list[list[Label]]:
        return [
            [
                Label.of(stretch.start, stretch.end, words)
                for stretch, words in self._recognise(clip)
            ]
            for clip in clips
        ]

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        return [
            piece.placed(timed_in_clip(self._recognise(piece.clip), _TIMING)) for piece in batch
        ]

    def _recognise(self, clip: Clip) -> Iterator[tuple[SpokenStretch, list[TimedWord]]]:
        """The stretches that have words, and those words with rough times in them."""
        for stretch in speech_in(clip):
            if words := list(self._decode(stretch)):
                yield stretch, words

    def _decode(self, stretch: SpokenStretch) -> Iterator[TimedWord]:
        """The stretch's words by greedy decoding, each with the lowest posterior of its frames."""
        inputs = self._extractor(stretch.samples, sampling_rate=RATE, return_tensors="pt")
        with self._lock, torch_threads(self._threads), torch.inference_mode():
            logits = self._model(**inputs.to(self._model.device)).logits[0]
        posteriors, best = (array.cpu().numpy() for array in logits.softmax(dim=1).max(dim=1))
        frame_seconds = stretch.spoken_seconds / len(best)
        letters = [self._letters[output] for output in best]
        is_repeated = np.diff(best, prepend=-1) == 0
        spoken = [frame for frame, letter in enumerate(letters) if letter]
        for is_space, group in groupby(spoken, lambda frame: letters[frame] == " "):
            if not is_space:
                frames = list(group)
                first, end = frames[0], frames[-1] + 1
                text = "".join(letters[frame] for frame in frames if not is_repeated[frame])
                confidence = float(posteriors[first:end].min())
                yield TimedWord(text, first * frame_seconds, end * frame_seconds, confidence)
