"""Stock Vosk as a back end of the recogniser, made to give the same words on every run."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import vosk

from kaldi_ext.corpora.audio.clips import Clip, to_int16
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_options
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.vosk_view import View, view_of, write_view
from kaldi_ext.recognition.word_times import join_word_pieces

_SAMPLE_BYTES = 2
_BLOCK_SAMPLES = 4000  # as in Vosk's examples
_ASSUMED_OUTPUT_SECONDS = 0.03  # Vosk counts time so, whatever the model
_FRAME_MILLISECONDS = 10  # Kaldi's defaults
_DITHER = 1.0
_ERRORS_ONLY = -2
_PIECE_SECONDS = 60.0
# Lookahead composes the graph anew for each piece, which takes as long as 15 seconds of speech.
_LOOKAHEAD_PIECE_SECONDS = 180.0
_OOV_WORDS = ("[unk]", "<unk>", "<UNK>")


def _load(view: View) -> vosk.Model:
    with TemporaryDirectory(prefix="kaldi-ext-") as folder:
        write_view(view, Path(folder))
        if re.fullmatch(r"[\w/\\:.~ -]+", folder, re.ASCII):
            return vosk.Model(folder)
        with chdir(folder):  # Kaldi takes | for a pipe, and on Windows opens only ASCII names
            return vosk.Model(".")


class VoskRecogniser(Recogniser):
    """Vosk on a Vosk or chain model. With `phrases`, it recognises those alone."""

    def __init__(self, directory: ChainDir, phrases: Sequence[Sequence[str]]) -> None:
        features = read_options(directory.front_end_files.feature_config)
        frame_seconds = float(features.get("frame-shift", _FRAME_MILLISECONDS)) / 1000
        self._rate = directory.sample_rate
        self._dither = float(features.get("dither", _DITHER))
        self._time_scale = directory.subsampling * frame_seconds / _ASSUMED_OUTPUT_SECONDS
        view = view_of(directory, for_phrases=bool(phrases))
        vosk.SetLogLevel(_ERRORS_ONLY)
        try:
            model = _load(view)
        except OSError:
            raise
        except Exception as error:  # Vosk raises nothing narrower
            raise KaldiExtError(f"Vosk cannot load {directory.root}") from error
        # After 20,000 outputs Vosk drops some audio, which without subsampling is after 200 s.
        is_short = directory.needed_graph().is_static or directory.subsampling == 1
        super().__init__(model, _PIECE_SECONDS if is_short else _LOOKAHEAD_PIECE_SECONDS)
        self._grammar = [self._grammar_of(phrases)] if phrases else []

    def _grammar_of(self, phrases: Sequence[Sequence[str]]) -> str:
        """Vosk's grammar of the phrases. Its OOV word takes up all other speech."""
        unknown = [word for word in _OOV_WORDS if self._model.vosk_model_find_word(word) > 0]
        lines = dict.fromkeys([*map(" ".join, phrases), *unknown[:1]])
        return json.dumps(list(lines), ensure_ascii=False)

    def _dithered(self, clip: Clip) -> bytes:
        """The clip's bytes, dithered as in training: digital silence has no spectrum."""
        samples = clip.samples(self._rate)
        noise = np.random.default_rng(0).standard_normal(len(samples), np.float32)
        return to_int16(samples + self._dither * noise).tobytes()

    def _decode(self, recogniser: vosk.KaldiRecognizer, audio: bytes) -> Iterator[dict[str, Any]]:
        """Vosk's records of the words in the audio. An endpoint in the last block is passed over.

        After `Result`, `FinalResult` does nothing, and the audio that the search has not reached
        would be lost or go to the next clip.
        """
        block_size = _SAMPLE_BYTES * _BLOCK_SAMPLES
        results = []
        for first in range(0, len(audio), block_size):
            end = first + block_size
            is_endpoint = recogniser.AcceptWaveform(audio[first:end])
            if is_endpoint and end < len(audio):
                results.append(recogniser.Result())
        results.append(recogniser.FinalResult())
        for result in results:
            yield from json.loads(result, strict=False).get("result", [])

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        """The words of each piece, from one new `KaldiRecognizer` for the batch.

        It keeps the states that it has composed, which saves about a second for each further clip.
        But their numbers sway its pruning, so a clip can now and then change a later one's words.
        """
        recogniser = vosk.KaldiRecognizer(self._model, self._rate, *self._grammar)
        recogniser.SetWords(True)
        clock = 0.0  # Vosk's runs on
        results = []
        for piece in batch:
            audio = self._dithered(piece.clip)
            words = []
            for word in self._decode(recogniser, audio):
                start = self._time_scale * max(word["start"] - clock, 0.0)
                end = self._time_scale * (word["end"] - clock)
                words.append(TimedWord(word["word"], start, end, word["conf"]))
            results.append(piece.placed(join_word_pieces(words)))
            clock += len(audio) / _SAMPLE_BYTES / self._rate
        return results
