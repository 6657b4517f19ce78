"""Pseudo-labels: the utterances that a recogniser finds in a clip, with their words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.text.asides import is_tag

_LONGEST_SECONDS = 18.0  # of a label's speech, so that with its margins it is one utterance
_LONGEST_PAUSE_SECONDS = 1.2  # learners and children pause within a sentence
Span = tuple[float, float]  # a start and an end, in seconds


class Label(NamedTuple):
    """A stretch of a clip, in seconds, with its words as the teacher writes them.

    confidences: of each word, from 0 to 1.
    """

    start: float
    end: float
    words: list[str]
    confidences: list[float]

    @classmethod
    def of(cls, start: float, end: float, words: Sequence[TimedWord]) -> "Label":
        confidences = [round(word.confidence or 0.0, 3) for word in words]
        return cls(round(start, 3), round(end, 3), [word.text for word in words], confidences)

    def delayed(self, seconds: float) -> "Label":
        return self._replace(start=self.start + seconds, end=self.end + seconds)


def utterances(spans: Sequence[Span]) -> Iterator[slice]:
    """Runs of the spans of speech, cut at the widest pauses until they and the pauses are short."""
    waiting = [(0, len(spans))] if spans else []
    while waiting:
        first, end = waiting.pop()
        pauses = {n: spans[n][0] - spans[n - 1][1] for n in range(first + 1, end)}
        is_short = spans[end - 1][1] - spans[first][0] <= _LONGEST_SECONDS
        if not pauses or (is_short and max(pauses.values()) <= _LONGEST_PAUSE_SECONDS):
            yield slice(first, end)
        else:
            middle = (first + end) / 2
            cut = max(pauses, key=lambda n: (round(pauses[n], 2), -abs(n - middle)))
            waiting += [(cut, end), (first, cut)]


def labels_of(hypothesis: Sequence[TimedWord]) -> list[Label]:
    """A label for each utterance of the timed words, without tags for noises."""
    words = [word for word in hypothesis if not is_tag(word.text)]
    runs = (words[run] for run in utterances([(word.start, word.end) for word in words]))
    return [Label.of(run[0].start, run[-1].end, run) for run in runs]
