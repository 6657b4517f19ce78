"""Word error counts, as `compute-wer` makes and prints them."""

from collections.abc import Sequence
from dataclasses import dataclass

from kaldialign import edit_distance


@dataclass(frozen=True)
class WordErrors:
    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    sentences: int = 0
    wrong_sentences: int = 0
    absent_sentences: int = 0

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def rate(self) -> float:
        """The error rate in percent."""
        return 100 * self.errors / max(self.words, 1)

    def __add__(self, other: "WordErrors") -> "WordErrors":
        return WordErrors(*(count + vars(other)[name] for name, count in vars(self).items()))

    def lines(self) -> list[str]:
        wrong = self.wrong_sentences
        return [
            f"%WER {self.rate:.2f} [ {self.errors} / {self.words}, {self.insertions} ins,"
            f" {self.deletions} del, {self.substitutions} sub ]"
            + (" [PARTIAL]" if self.absent_sentences else ""),
            f"%SER {100 * wrong / max(self.sentences, 1):.2f} [ {wrong} / {self.sentences} ]",
            f"Scored {self.sentences} sentences, {self.absent_sentences} not present in hyp.",
        ]


def sentence_errors(reference: Sequence[str], hypothesis: Sequence[str] | None) -> WordErrors:
    """The word errors of one utterance. If the hypothesis is None, all words are deleted."""
    words = list(hypothesis or [])
    edits = {"ins": len(words), "del": 0, "sub": 0}
    if reference:
        edits = edit_distance(list(reference), words)
    counts = edits["ins"], edits["del"], edits["sub"]
    return WordErrors(len(reference), *counts, 1, int(any(counts)), int(hypothesis is None))
