"""Whisper as a recogniser, run by CTranslate2 on 8-bit weights, on a GPU if there is one."""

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
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.recognition.labels import Label
from kaldi_ext.recognition.pauses import language_sample, quietest_moment
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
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
Hypothesis = list[TimedWord] | None  # None if the tokens ran out before the speech did


class WhisperRecogniser(Recogniser):
    """Whisper, decoded greedily where VAD finds speech.

    folder: in CTranslate2's form.  language: Whisper's code, or "" to guess it for each recording.
    """

    def __init__(self, folder: Path, language: str, threads: int) -> None:
        with loading():
            model = WhisperModel(
                str(folder),
                compute_type="auto",
                cpu_threads=1,
                num_workers=threads,
                files=mended_files(folder),
            )
        super().__init__(model)
        self._language = language
        self._extractor = FeatureExtractor(feature_size=model.model.n_mels)

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        language = self._language or self.guess_language(x.clip for x in speech)
        return [[x._replace(language=language) for x in own] for own in super().pieces(speech)]

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        """The words of each piece. Pieces share no window, so no word strays into another."""
        return [
            piece.placed(timed_in_clip(stretches, _TIMING))
            for piece in batch
            for stretches in self._recognise([piece.clip], piece.language)
        ]

    def labels(self, clips: Sequence[Clip]) -> list[list[Label]]:
        return [
            [Label.of(stretch.start, stretch.end, words) for stretch, words in own]
            for own in self._recognise(clips, self._language)
        ]

    def guess_language(self, clips: Iterable[Clip]) -> str:
        """Whisper's code for the language of a sample of the speech, if there is any."""
        sample = []
        for stretch in (stretch for x in language_sample(clips) for stretch in speech_in(x)):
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
        self, clips: Sequence[Clip], language: str
    ) -> list[list[tuple[SpokenStretch, list[TimedWord]]]]:
        """The stretches of each clip that have words, and those words with rough times in them.

        Whisper passes over a sentence now and then, so such stretches are decoded again.
        """
        language = language or self.guess_language(clips)
        found = [(n, stretch) for n, clip in enumerate(clips) for stretch in speech_in(clip)]
        speech = [stretch.samples for _, stretch in found]
        hypotheses = self._decode_speech(speech, language)
        skipped = [n for n, parts in enumerate(hypotheses) if _is_sparse(parts, speech[n])]
        retried = self._decode_speech([speech[n] for n in skipped], language)
        for n, again in zip(skipped, retried, strict=True):
            hypotheses[n] = max(hypotheses[n] or [], again or [], key=len)
        if lost := [
            len(own) for own, parts in zip(speech, hypotheses, strict=True) if parts is None
        ]:
            seconds = sum(lost) / RATE
            log.warning("Whisper repeats itself without end on %.1f s, which get no words", seconds)
        results: list[list[tuple[SpokenStretch, list[TimedWord]]]] = [[] for _ in clips]
        for (owner, stretch), parts in zip(found, hypotheses, strict=True):
            if words := whole_words(parts or ()):
                results[owner].append((stretch, words))
        return results

    def _decode_speech(self, speech: Sequence[Floats], language: str) -> list[Hypothesis]:
        """The parts of words in each of the arrays of samples, with times from its start."""
        hypotheses: dict[int, Hypothesis] = {}
        windows = packed(speech, RATE)
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            batch = windows[first : first + _WINDOWS_AT_ONCE]
            for window, parts in zip(batch, list(self._decode(batch, language)), strict=True):
                shares: Sequence[Hypothesis]
                if parts is None:
                    shares = self._decode_halves([speech[n] for n in window.members], language)
                else:
                    shares = window.dealt_out(inseparable_parts(parts))
                hypotheses.update(zip(window.members, shares, strict=True))
        return [hypotheses[n] for n in range(len(speech))]

    def _decode_halves(self, speech: Sequence[Floats], language: str) -> list[Hypothesis]:
        """As `_decode_speech`, for speech that has more tokens than fit into one window."""
        if len(speech) > 1:
            middle = len(speech) // 2
            return [
                *self._decode_speech(speech[:middle], language),
                *self._decode_speech(speech[middle:], language),
            ]
        (samples,) = speech
        if len(samples) < _LEAST_HALVED_SECONDS * RATE:
            return [None]
        third = len(samples) // 3
        cut = third + round(RATE * quietest_moment(samples[third:-third], RATE))
        (before,) = self._decode_speech([samples[:cut]], language)
        if before is None:
            return [None]
        (after,) = self._decode_speech([samples[cut:]], language)
        if after is None:
            return [None]
        return [[*before, *(part.delayed(cut / RATE) for part in after)]]

    def _encode(self, windows: Sequence[Window]) -> Any:
        features = [pad_or_trim(self._extractor(window.samples)[:, :-1]) for window in windows]
        return self._model.encode(np.stack(features))

    def _decode(self, windows: Sequence[Window], language: str) -> Iterator[Hypothesis]:
        """The parts of words in each window, timed by the decoder's attention."""
        model = self._model
        tokenizer = ScriptTokenizer(
            model.hf_tokenizer, model.model.is_multilingual, "transcribe", language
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


def _is_sparse(parts: Hypothesis, samples: Floats) -> bool:
    if parts is None:
        return False
    num_bytes = sum(len(part.text.strip().encode()) for part in parts)
    return num_bytes < _LEAST_BYTES_IN_A_SECOND * len(samples) / RATE
