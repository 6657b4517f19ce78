"""Whisper as a teacher, run by CTranslate2 on 8-bit weights, and on a GPU if there is one."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import transformers
from ctranslate2.converters import TransformersConverter
from faster_whisper import BatchedInferencePipeline, WhisperModel

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.borrowed.hub import loading
from kaldi_ext.recognition.teachers.packing import Packing
from kaldi_ext.recognition.teachers.stretches import RATE, SpokenStretch, speech_in
from kaldi_ext.recognition.teachers.teacher import Label

_WINDOWS_AT_ONCE = 4
_MOST_TOKENS = 224  # of a window; more are a repetition that would not end
_LEAST_BYTES_IN_A_SECOND = 2.5  # of text, which in UTF-8 is about as dense in all scripts
_OTHER_CODES = {"nb": "no", "fil": "tl"}
_ENGLISH_END_OF_TEXT = 50256  # the vocabulary of the models for English alone is one shorter
_JOINTS = tuple("-'.,:/%")


def convert(name: str, target: Path) -> None:
    """From a folder, or a name on the hub, in the form of `transformers`."""
    TransformersConverter(name).convert(str(target), quantization="int8")
    transformers.AutoTokenizer.from_pretrained(name).save_pretrained(target)
    bands = transformers.AutoConfig.from_pretrained(name).num_mel_bins
    transformers.WhisperFeatureExtractor(feature_size=bands).save_pretrained(target)


def whisper_language(folder: Path, language: str) -> str:
    """Whisper's code for it. Fails if this model cannot write the language."""
    if not (folder / "tokenizer.json").exists():
        raise KaldiExtError("has no tokenizer.json")
    tokens = json.loads((folder / "tokenizer.json").read_bytes())["added_tokens"]
    numbers = {token["content"]: token["id"] for token in tokens}
    code = re.split("[-_]", language)[0]
    code = _OTHER_CODES.get(code, code)
    is_english_only = numbers.get("<|endoftext|>") == _ENGLISH_END_OF_TEXT
    if code and (f"<|{code}|>" not in numbers or (is_english_only and code != "en")):
        raise KaldiExtError(f"cannot write the model's language, {language}: give another teacher")
    return code


class WhisperTeacher:
    """folder: in CTranslate2's form.  language: Whisper's code, or empty to let it tell."""

    def __init__(self, folder: Path, language: str) -> None:
        self._language = language or None
        with loading():
            self._model = WhisperModel(str(folder), compute_type="auto", cpu_threads=1)

    def close(self) -> None:
        del self._model

    def _words(self, stretches: Sequence[SpokenStretch], packing: Packing) -> Iterator[TimedWord]:
        segments, _ = BatchedInferencePipeline(self._model).transcribe(
            packing.joined([stretch.samples for stretch in stretches], RATE),
            self._language,
            beam_size=1,
            temperature=0.0,
            word_timestamps=True,
            max_new_tokens=_MOST_TOKENS,
            clip_timestamps=[{"start": start, "end": end} for start, end in packing.windows()],
            batch_size=_WINDOWS_AT_ONCE,
        )
        for segment in segments:
            for word in segment.words:
                yield TimedWord(word.word, word.start, word.end, float(word.probability))

    def _hear(self, stretches: Sequence[SpokenStretch]) -> list[list[TimedWord]]:
        """The words of each."""
        if not stretches:
            return []
        packing = Packing.of([stretch.spoken_seconds for stretch in stretches])
        return packing.dealt_out(whole_words(self._words(stretches, packing)))

    def label(self, clips: Sequence[Clip]) -> list[list[Label]]:
        """Whisper passes over a sentence now and then, so such stretches get a second hearing."""
        found = [(n, stretch) for n, clip in enumerate(clips) for stretch in speech_in(clip)]
        stretches = [stretch for _, stretch in found]
        heard = self._hear(stretches)
        skipped = [n for n, words in enumerate(heard) if _is_sparse(words, stretches[n])]
        for n, words in zip(skipped, self._hear([stretches[n] for n in skipped]), strict=True):
            heard[n] = max(heard[n], words, key=len)
        labels: list[list[Label]] = [[] for _ in clips]
        for (owner, stretch), words in zip(found, heard, strict=True):
            if words:
                labels[owner].append(Label.of(stretch.start, stretch.end, words))
        return labels


def _is_sparse(words: Sequence[TimedWord], stretch: SpokenStretch) -> bool:
    num_bytes = sum(len(word.text.encode()) for word in words)
    return num_bytes < _LEAST_BYTES_IN_A_SECOND * stretch.spoken_seconds


def whole_words(parts: Iterable[TimedWord]) -> list[TimedWord]:
    """Whisper times the parts of "7.30" or "T-shirt" apart. A space marks where a word begins."""
    words: list[TimedWord] = []
    for part in parts:
        if words and part.text.startswith(_JOINTS):
            head = words.pop()
            confidence = min(head.confidence or 0.0, part.confidence or 0.0)
            words.append(TimedWord(head.text + part.text, head.start, part.end, confidence))
        elif text := part.text.strip():
            words.append(part._replace(text=text))
    return words
