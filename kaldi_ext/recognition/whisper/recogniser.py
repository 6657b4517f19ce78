"""Whisper as a teacher, run by CTranslate2 on 8-bit weights, and on a GPU if there is one."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from faster_whisper import WhisperModel
from faster_whisper.audio import pad_or_trim
from faster_whisper.feature_extractor import FeatureExtractor
from faster_whisper.transcribe import get_suppressed_tokens, merge_punctuations

from kaldi_ext.acoustic.encoder.hub import loading
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.recognition.labels import Label
from kaldi_ext.recognition.pauses import quietest_moment
from kaldi_ext.recognition.vad import RATE, SpokenStretch, speech_in
from kaldi_ext.recognition.whisper.folder import mended_files
from kaldi_ext.recognition.whisper.packing import WINDOW_SECONDS, Window, packed
from kaldi_ext.recognition.whisper.words import (
    ScriptTokenizer,
    inseparable_parts,
    whole_words,
)
from kaldi_ext.recognition.word_boundaries import RoughTiming, timed_in_clip

log = logging.getLogger("kaldi_ext")
_WINDOWS_AT_ONCE = 4
_MOST_TOKENS = 224  # of a window: half of the decoder's positions, as Whisper was trained
_LEAST_HALVED_SECONDS = 3.0  # no language needs all those tokens for less: it is a repetition
_LEAST_BYTES_IN_A_SECOND = 2.5  # of text, which in UTF-8 is about as dense in all scripts
_OPENING_MARKS = "\"'\u201c\u00bf([{-"
_CLOSING_MARKS = "\"'.,!?:)]}\u201d\u3001\u3002\uff01\uff0c\uff1a\uff1f"
# A pause counts as the start of the word after it, so a start may well be later.
_TIMING = RoughTiming(
    start_shift=-0.04, end_shift=-0.055, earlier_start_cost=6, later_start_cost=2, end_cost=8
)
Heard = list[TimedWord] | None  # None if the tokens ran out before the speech did


class WhisperTeacher:
    """folder: in CTranslate2's form.  language: Whisper's code, or empty to guess it, once."""

    def __init__(self, folder: Path, language: str) -> None:
        self._language = language
        with loading():
            files = mended_files(folder)
            self._model = WhisperModel(str(folder), compute_type="auto", cpu_threads=1, files=files)
        self._extractor = FeatureExtractor(feature_size=self._model.model.n_mels)

    def close(self) -> None:
        del self._model

    def label(self, clips: Sequence[Clip]) -> list[list[Label]]:
        return [
            [Label.of(stretch.start, stretch.end, words) for stretch, words in own]
            for own in self._recognise(clips)
        ]

    def words(self, clips: Sequence[Clip]) -> list[list[TimedWord]]:
        """The words of each clip, with their times in it and their confidences."""
        return [
            [word for stretch, words in own for word in timed_in_clip(words, stretch, _TIMING)]
            for own in self._recognise(clips)
        ]

    def guess_language(self, clips: Iterable[Clip]) -> str:
        """Whisper's code for the language of the first minutes of speech, if there is any."""
        sample = []
        for stretch in (stretch for clip in clips for stretch in speech_in(clip)):
            sample.append(stretch.samples)
            if sum(map(len, sample)) > _WINDOWS_AT_ONCE * WINDOW_SECONDS * RATE:
                break
        if not sample:
            return ""
        if not self._model.model.is_multilingual:
            return "en"
        windows = packed(sample, RATE)[:_WINDOWS_AT_ONCE]
        guesses = self._model.model.detect_language(self._encode(windows))
        votes: dict[str, float] = defaultdict(float)
        for window, own in zip(windows, guesses, strict=True):
            for token, probability in own:
                votes[token.strip("<|>")] += probability * len(window.samples)
        return max(votes, key=votes.__getitem__)

    def _recognise(
        self, clips: Sequence[Clip]
    ) -> list[list[tuple[SpokenStretch, list[TimedWord]]]]:
        """The stretches of each clip that have words, and those words with rough times in them.

        Whisper passes over a sentence now and then, so such stretches get a second hearing.
        """
        self._language = self._language or self.guess_language(clips)
        found = [(n, stretch) for n, clip in enumerate(clips) for stretch in speech_in(clip)]
        speech = [stretch.samples for _, stretch in found]
        heard = self._hear(speech)
        skipped = [n for n, parts in enumerate(heard) if _is_sparse(parts, speech[n])]
        for n, again in zip(skipped, self._hear([speech[n] for n in skipped]), strict=True):
            heard[n] = max(heard[n] or [], again or [], key=len)
        if lost := [len(own) for own, parts in zip(speech, heard, strict=True) if parts is None]:
            seconds = sum(lost) / RATE
            log.warning("Whisper repeats itself without end on %.1f s, which get no words", seconds)
        results: list[list[tuple[SpokenStretch, list[TimedWord]]]] = [[] for _ in clips]
        for (owner, stretch), parts in zip(found, heard, strict=True):
            if words := whole_words(parts or ()):
                results[owner].append((stretch, words))
        return results

    def _hear(self, speech: Sequence[Floats]) -> list[Heard]:
        """The parts of words in each of the arrays of samples, with times from its start."""
        heard: dict[int, Heard] = {}
        windows = packed(speech, RATE)
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            batch = windows[first : first + _WINDOWS_AT_ONCE]
            for window, parts in zip(batch, list(self._decode(batch)), strict=True):
                shares: Sequence[Heard]
                if parts is None:
                    shares = self._hear_shorter([speech[n] for n in window.members])
                else:
                    shares = window.dealt_out(inseparable_parts(parts))
                heard.update(zip(window.members, shares, strict=True))
        return [heard[n] for n in range(len(speech))]

    def _hear_shorter(self, speech: Sequence[Floats]) -> list[Heard]:
        """As `_hear`, in two halves, for speech that has more tokens than fit into one window."""
        if len(speech) > 1:
            middle = len(speech) // 2
            return [*self._hear(speech[:middle]), *self._hear(speech[middle:])]
        (samples,) = speech
        if len(samples) < _LEAST_HALVED_SECONDS * RATE:
            return [None]
        third = len(samples) // 3
        cut = third + round(RATE * quietest_moment(samples[third:-third], RATE))
        (before,) = self._hear([samples[:cut]])
        if before is None:
            return [None]
        (after,) = self._hear([samples[cut:]])
        if after is None:
            return [None]
        return [[*before, *(part.delayed(cut / RATE) for part in after)]]

    def _encode(self, windows: Sequence[Window]) -> Any:
        features = [pad_or_trim(self._extractor(window.samples)[:, :-1]) for window in windows]
        return self._model.encode(np.stack(features))

    def _decode(self, windows: Sequence[Window]) -> Iterator[Heard]:
        """The parts of words in each window, timed by the decoder's attention."""
        model = self._model
        tokenizer = ScriptTokenizer(
            model.hf_tokenizer, model.model.is_multilingual, "transcribe", self._language
        )
        encoded = self._encode(windows)
        results = model.model.generate(
            encoded,
            [[*tokenizer.sot_sequence, tokenizer.no_timestamps]] * len(windows),
            beam_size=1,
            max_length=2 * _MOST_TOKENS,  # CTranslate2 generates half of this
            suppress_tokens=get_suppressed_tokens(tokenizer, [-1]),
        )
        outputs = [result.sequences_ids[0] for result in results]
        texts = [[token for token in own if token < tokenizer.eot] for own in outputs]
        num_frames = [model.frames_per_second * ceil(len(x.samples) / RATE) for x in windows]
        alignments = model.find_alignment(tokenizer, texts, encoded, num_frames)
        for tokens, parts in zip(outputs, alignments, strict=True):
            merge_punctuations(parts, _OPENING_MARKS, _CLOSING_MARKS)
            timed = [
                TimedWord(x["word"], float(x["start"]), float(x["end"]), float(x["probability"]))
                for x in parts
                if x["word"]
            ]
            yield timed if len(tokens) < _MOST_TOKENS else None


def _is_sparse(parts: Heard, samples: Floats) -> bool:
    if parts is None:
        return False
    num_bytes = sum(len(part.text.strip().encode()) for part in parts)
    return num_bytes < _LEAST_BYTES_IN_A_SECOND * len(samples) / RATE
