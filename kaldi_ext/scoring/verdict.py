"""The verdict on systems that heard the same speech: errors, intervals and a paired test."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.scoring.readings import Reference, Words, best_reading, word_pairs
from kaldi_ext.scoring.significance import bootstrap_rates, matched_pairs_test, segment_differences
from kaldi_ext.scoring.wer import WordErrors, sentence_errors

Transcripts = Mapping[str, Sequence[str]]
LEVEL = 0.05
_DEVIATIONS = 1.96  # on each side of a 95% interval


class Scorecard:
    """One system's hypotheses and errors, beside the readings of the references nearest to them."""

    def __init__(self, references: Mapping[str, Reference], hypotheses: Transcripts) -> None:
        self.heard: dict[str, Words] = {key: tuple(hypotheses[key]) for key in references}
        self.spoken = {key: best_reading(references[key], self.heard[key]) for key in references}
        self.errors = {
            key: sentence_errors(self.spoken[key], self.heard[key]) for key in references
        }
        self.total = sum(self.errors.values(), WordErrors())

    @cached_property
    def character_errors(self) -> WordErrors:
        """The character errors of all utterances. Spaces do not count."""
        counts = (
            sentence_errors("".join(words), "".join(self.heard[key]))
            for key, words in self.spoken.items()
        )
        return sum(counts, WordErrors())

    @cached_property
    def by_characters(self) -> "Scorecard":
        """The scorecard in which each character counts as a word, for tests of significance."""
        spoken = {key: tuple("".join(words)) for key, words in self.spoken.items()}
        heard = {key: tuple("".join(words)) for key, words in self.heard.items()}
        return Scorecard(spoken, heard)

    @cached_property
    def pairs(self) -> Counter[tuple[str, str]]:
        """How often a spoken word became each heard word. Either may be `GAP`."""
        return Counter(
            pair
            for key, words in self.spoken.items()
            for pair in word_pairs(words, self.heard[key])
        )


@dataclass(frozen=True)
class Verdict:
    """One system's interval, and its test against the first system, whose outcome is "baseline".

    interval: where the word error rate, in percent, lies with 95% confidence.
    outcome: "better", "worse" or "not significant".
    """

    scorecard: Scorecard
    interval: tuple[float, float]
    p_value: float | None
    probability_of_improvement: float | None
    outcome: str

    @property
    def total(self) -> WordErrors:
        return self.scorecard.total


def judge(cards: Sequence[Scorecard]) -> list[Verdict]:
    """A verdict on each scorecard. All have the same utterances. The figures are repeatable."""
    resampled_rates = bootstrap_rates(
        errors=np.array([[count.errors for count in card.errors.values()] for card in cards]),
        words=np.array([[count.words for count in card.errors.values()] for card in cards]),
    )
    verdicts: list[Verdict] = []
    for card, rates in zip(cards, resampled_rates, strict=True):
        margin = _DEVIATIONS * float(rates.std())
        interval = max(card.total.rate - margin, 0.0), card.total.rate + margin
        if not verdicts:
            verdicts.append(Verdict(card, interval, None, None, "baseline"))
            continue
        z, p_value = matched_pairs_test(_differences(cards[0], card))
        improvement = float((rates < resampled_rates[0]).mean())
        verdicts.append(Verdict(card, interval, p_value, improvement, _outcome(z, p_value)))
    return verdicts


def _differences(first: Scorecard, second: Scorecard) -> Iterator[int]:
    """The differences in errors by segment. An utterance read in two ways is one segment."""
    for key, spoken in first.spoken.items():
        if spoken == second.spoken[key]:
            yield from segment_differences(spoken, first.heard[key], second.heard[key])
        else:
            yield first.errors[key].errors - second.errors[key].errors


def _outcome(z: float, p_value: float) -> str:
    if p_value >= LEVEL:
        return "not significant"
    return "better" if z > 0 else "worse"
