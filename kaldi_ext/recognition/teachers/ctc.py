"""A CTC model of the wav2vec2 family as a teacher, on a GPU if there is one."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
import transformers

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.borrowed.hub import check_weights, loading
from kaldi_ext.recognition.teachers.stretches import RATE, SpokenStretch, speech_in
from kaldi_ext.recognition.teachers.teacher import Label


class CtcTeacher:
    def __init__(self, name: str) -> None:
        with loading():
            model, report = transformers.AutoModelForCTC.from_pretrained(
                name, dtype=torch.float32, output_loading_info=True, trust_remote_code=False
            )
            check_weights(report)
            self._extractor = transformers.AutoFeatureExtractor.from_pretrained(name)
            self._tokenizer = transformers.AutoTokenizer.from_pretrained(name)
        if not isinstance(self._tokenizer, transformers.Wav2Vec2CTCTokenizer):
            raise KaldiExtError("is a CTC model whose outputs are not letters")
        self._model = model.eval().to("cuda" if torch.cuda.is_available() else "cpu")

    def close(self) -> None:
        del self._model

    def _words(self, stretch: SpokenStretch) -> Iterator[TimedWord]:
        """A word is as sure as the least sure of its frames."""
        inputs = self._extractor(stretch.samples, sampling_rate=RATE, return_tensors="pt")
        with torch.inference_mode():
            logits = self._model(**inputs.to(self._model.device)).logits[0]
        posteriors, best = (array.cpu().numpy() for array in logits.softmax(dim=1).max(dim=1))
        for word in self._tokenizer.decode(best, output_word_offsets=True).word_offsets:
            confidence = np.min(posteriors[word["start_offset"] : word["end_offset"]], initial=1)
            yield TimedWord(word["word"], stretch.start, stretch.end, float(confidence))

    def _labels(self, clip: Clip) -> Iterator[Label]:
        for stretch in speech_in(clip):
            if words := list(self._words(stretch)):
                yield Label.of(stretch.start, stretch.end, words)

    def label(self, clips: Sequence[Clip]) -> list[list[Label]]:
        return [list(self._labels(clip)) for clip in clips]
