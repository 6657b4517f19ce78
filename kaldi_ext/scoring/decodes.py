"""Decode directories as the rows of a table: the setting of each, and the verdict on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from kaldi_ext.scoring.characters import WORDS, rate_name
from kaldi_ext.scoring.verdict import Scorecard, Transcripts, judge


class DecodeResult(NamedTuple):
    """One decode directory at one LM weight and word penalty.

    hypotheses, errors: for each reference, in their order.
    caveats: sentences on what flatters or distorts the figures.
    dev_wer: the rate on dev, if the setting was chosen there.
    at_each_setting: for each reference, the hypotheses at all the settings that were tried.
    """

    decode_dir: Path
    lm_weight: float
    word_penalty: float
    hypotheses: dict[str, tuple[str, ...]]
    errors: list[int]
    caveats: list[str]
    dev_wer: float | None = None
    at_each_setting: Mapping[str, Sequence[tuple[str, ...]]] = MappingProxyType({})

    @property
    def total_errors(self) -> int:
        return sum(self.errors)

    def error_rate(self, references: Transcripts) -> float:
        """The error rate in percent."""
        return 100 * self.total_errors / sum(map(len, references.values()))


@dataclass(frozen=True)
class Comparison:
    """One decode directory. Rates are in percent; from `p_value` on, against the first row.

    caveats: sentences on what flatters or distorts the figures.
    oracle_wer: the rate of the lattices' most correct paths, if it was asked for.
    unit: what the rates and `words` count: "words", or "characters" for a CER.
    """

    decode_dir: str
    lm_weight: float
    word_penalty: float
    dev_wer: float | None
    wer: float
    errors: int
    words: int
    interval: tuple[float, float]
    p_value: float | None
    probability_of_improvement: float | None
    verdict: str
    caveats: tuple[str, ...] = ()
    oracle_wer: float | None = None
    unit: str = WORDS

    @property
    def rate_name(self) -> str:
        """The name of the error rate: WER or CER."""
        return rate_name(self.unit)


def compare_decodes(
    references: Transcripts,
    decodes: Sequence[DecodeResult],
    caveats: Sequence[str],
    unit: str = WORDS,
) -> list[Comparison]:
    """A row for each decode. `caveats` go into every row."""
    verdicts = judge([Scorecard(references, decode.hypotheses) for decode in decodes])
    return [
        Comparison(
            decode_dir=str(decode.decode_dir),
            lm_weight=decode.lm_weight,
            word_penalty=decode.word_penalty,
            dev_wer=decode.dev_wer,
            wer=verdict.total.rate,
            errors=verdict.total.errors,
            words=verdict.total.words,
            interval=verdict.interval,
            p_value=verdict.p_value,
            probability_of_improvement=verdict.probability_of_improvement,
            verdict=verdict.outcome,
            caveats=(*caveats, *decode.caveats),
            unit=unit,
        )
        for decode, verdict in zip(decodes, verdicts, strict=True)
    ]
