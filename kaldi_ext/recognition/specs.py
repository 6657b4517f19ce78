"""A Vosk or chain model as a teacher."""

from collections.abc import Iterator, Sequence

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.recognition.labels import Label, utterances
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.text.asides import is_tag


def _labels(heard: Sequence[TimedWord]) -> Iterator[Label]:
    words = [word for word in heard if not is_tag(word.text)]
    for run in utterances([(word.start, word.end) for word in words]):
        yield Label.of(words[run][0].start, words[run][-1].end, words[run])


class ChainTeacher:
    def __init__(self, directory: ChainDir) -> None:
        self._recogniser = Recogniser(directory)

    def label(self, clips: Sequence[Clip]) -> list[list[Label]]:
        heard = self._recogniser.words([SpeechPiece(clip, 0.0) for clip in clips])
        return [list(_labels(words)) for words in heard]

    def close(self) -> None:
        self._recogniser.close()
