"""The result of scoring models on speech."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.scoring.phrases import PhraseCounts
from kaldi_ext.scoring.verdict import Scorecard, Verdict

if TYPE_CHECKING:  # it needs the extra vosk, and the reports of `compare` do not
    from kaldi_ext.corpora.audio.clips import Clip

_MOST_WORDS = 50.0  # percent


class Passage(NamedTuple):
    """What is scored as one utterance: a recording, or a part of a long one."""

    speaker: str
    clip: "Clip"


class SystemResult(NamedTuple):
    """One model's result.

    oov_words: the spoken words that its vocabulary lacks, if it has one.
    phrases: the counts for --phrases.
    """

    name: str
    verdict: Verdict
    oov_words: Counter[str]
    phrases: PhraseCounts | None

    @property
    def oov_rate(self) -> float:
        """The percentage of the spoken words that the model lacks."""
        return 100 * self.oov_words.total() / max(self.verdict.total.words, 1)


def deciding_scorecards(rows: Sequence[SystemResult]) -> list[Scorecard]:
    """The scorecards that choose among models: of characters, if one lacks or misses most words.

    Word errors give no credit for a word that is nearly right, which is then the usual case.
    """
    cards = [row.verdict.scorecard for row in rows]
    if all(max(row.oov_rate, row.verdict.total.rate) <= _MOST_WORDS for row in rows):
        return cards
    return [card.by_characters for card in cards]


class EvaluationResult(NamedTuple):
    """Several models' results on the same speech. left_out: what could not be scored."""

    models: Sequence[SystemResult]
    passages: Mapping[str, Passage]
    left_out: Sequence[LeftOut]

    @property
    def scorecards(self) -> list[Scorecard]:
        return [model.verdict.scorecard for model in self.models]

    @property
    def speakers(self) -> dict[str, str]:
        """The speaker of each passage."""
        return {name: passage.speaker for name, passage in self.passages.items()}
