"""Decodes side by side: error rates, intervals, and a paired test against the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from kaldi_ext.scoring.significance import bootstrap_rates, matched_pairs_test, segment_differences

LEVEL = 0.05
Transcripts = Mapping[str, Sequence[str]]


class Decoded(NamedTuple):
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
        """In percent."""
        return 100 * self.total_errors / sum(map(len, references.values()))


@dataclass(frozen=True)
class Comparison:
    """One decode directory. Rates are in percent; from `p_value` on, against the first row.

    caveats: sentences on what flatters or distorts the figures.
    oracle_wer: the rate of the lattices' most correct paths, if it was asked for.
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


def compare_decodes(
    references: Transcripts, decodes: Sequence[Decoded], caveats: Sequence[str]
) -> list[Comparison]:
    """A row for each decode. `caveats` go into every row."""
    words = np.array([len(reference) for reference in references.values()])
    resampled_rates = bootstrap_rates(np.array([decode.errors for decode in decodes]), words)
    rows = []
    for index, decode in enumerate(decodes):
        p_value = None
        improvement = None
        verdict = "baseline"
        if index:
            p_value, verdict = _paired_test(references, decodes[0], decode)
            improvement = float((resampled_rates[index] < resampled_rates[0]).mean())
        wer = decode.error_rate(references)
        margin = 1.96 * float(resampled_rates[index].std())
        rows.append(
            Comparison(
                decode_dir=str(decode.decode_dir),
                lm_weight=decode.lm_weight,
                word_penalty=decode.word_penalty,
                dev_wer=decode.dev_wer,
                wer=wer,
                errors=decode.total_errors,
                words=int(words.sum()),
                interval=(max(wer - margin, 0.0), wer + margin),
                p_value=p_value,
                probability_of_improvement=improvement,
                verdict=verdict,
                caveats=(*caveats, *decode.caveats),
            )
        )
    return rows


def _paired_test(references: Transcripts, baseline: Decoded, other: Decoded) -> tuple[float, str]:
    """The p-value, and the verdict on `other`."""
    differences = (
        difference
        for key, reference in references.items()
        for difference in segment_differences(
            reference, baseline.hypotheses[key], other.hypotheses[key]
        )
    )
    z, p_value = matched_pairs_test(differences)
    if p_value >= LEVEL:
        return p_value, "not significant"
    return p_value, "better" if z > 0 else "worse"
