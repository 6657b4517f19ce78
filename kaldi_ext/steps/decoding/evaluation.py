"""Decode directories side by side: error rates, intervals, and a paired test against the first."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.files import numbered_files, parent_dir, shared_utterances
from kaldi_ext.experiment.references import References, Words
from kaldi_ext.experiment.sweep import Scores, Setting, check_word_table, middle_weight, sweep
from kaldi_ext.options import CompareOptions
from kaldi_ext.scoring.significance import bootstrap_rates, matched_pairs_test, segment_differences
from kaldi_ext.scoring.wer import sentence_errors

log = logging.getLogger("kaldi_ext")
LEVEL = 0.05
Transcripts = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Comparison:
    """One decode directory. Rates are in percent; from `p_value` on, it meets the first.

    caveats: sentences on what flatters or distorts the figures.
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


class Decoded(NamedTuple):
    """The best of some settings, and what it gave for each reference."""

    setting: tuple[float, float]
    hypotheses: dict[str, tuple[str, ...]]
    errors: list[int]
    caveats: list[str]


def decode_best(
    references: References, decode_dir: Path, options: CompareOptions, setting: Setting | None
) -> Decoded:
    """At `setting`, or else at the best of the sweep."""
    files = numbered_files(decode_dir, "lat.{}.gz")
    check_word_table(references, decode_dir, files, middle_weight(options))
    scores = Scores(references, decode_dir, files)
    scores.add({"given": setting} if setting else sweep(options))
    if not scores.hypotheses:
        raise KaldiExtError(
            f"{decode_dir} has no lattice for any of the {len(references.words)} transcripts"
        )
    if not setting:
        scores.widen(options)
    if absent := len(references.words) - len(scores.hypotheses):
        scores.caveats.append(
            f"{decode_dir} has no lattice for {absent} utterances, which count as errors."
        )
        log.warning("%s", scores.caveats[-1])
    best = list(scores.settings).index(scores.best)
    hypotheses: dict[str, Words] = dict.fromkeys(references.words, ())
    hypotheses |= {key: choices[best] for key, choices in scores.hypotheses.items()}
    errors = [sentence_errors(references.words[key], hypotheses[key]).errors for key in hypotheses]
    return Decoded(scores.settings[scores.best], hypotheses, errors, scores.caveats)


def _dev_name(decode_dir: Path, data: Path, dev_data: Path) -> str:
    before, found, after = decode_dir.name.rpartition(data.name)
    return before + dev_data.name + after if found else f"decode_{dev_data.name}"


def _shared_with_dev(data: Path, dev_data: Path) -> list[str]:
    if shared := shared_utterances(data, dev_data):
        return [
            f"{len(shared)} of these utterances are in {dev_data} too, which flatters all rows."
        ]
    return []


def evaluate(
    lang: Path,
    data: Path,
    decode_dirs: Sequence[Path],
    options: CompareOptions,
    caveats: Sequence[str] = (),
) -> tuple[list[Comparison], list[Decoded], Transcripts]:
    """The rows, what lies behind each, and the references. `caveats` go into every row."""
    scored, dev_data = References(lang, data), Path(options.dev_data)
    dev = References(lang, dev_data) if options.dev_data else None
    caveats = [*caveats, *scored.caveats]
    if dev:
        caveats += dev.caveats + _shared_with_dev(data, dev_data)
    decoded, dev_rates = [], []
    for directory in decode_dirs:
        setting, dev_rate, dev_caveats = None, None, []
        if dev:
            name = options.dev_name or _dev_name(directory, data, dev_data)
            tuned = decode_best(dev, parent_dir(directory) / name, options, None)
            setting, dev_caveats = tuned.setting, tuned.caveats
            dev_rate = 100 * sum(tuned.errors) / sum(map(len, dev.words.values()))
        result = decode_best(scored, directory, options, setting)
        result.caveats.extend(dev_caveats)
        decoded.append(result)
        dev_rates.append(dev_rate)

    references = scored.words
    words = np.array([len(reference) for reference in references.values()])
    errors = np.array([result.errors for result in decoded])
    rates, rows = bootstrap_rates(errors, words), []
    for index, result in enumerate(decoded):
        wer, margin = 100 * errors[index].sum() / words.sum(), 1.96 * rates[index].std()
        p_value, improvement, verdict = None, None, "baseline"
        if index:
            z, p_value = matched_pairs_test(
                difference
                for key, reference in references.items()
                for difference in segment_differences(
                    reference, decoded[0].hypotheses[key], result.hypotheses[key]
                )
            )
            improvement = float((rates[index] < rates[0]).mean())
            verdict = "not significant" if p_value >= LEVEL else "better" if z > 0 else "worse"
        lm_weight, penalty = result.setting
        rows.append(
            Comparison(
                decode_dir=str(decode_dirs[index]),
                lm_weight=lm_weight,
                word_penalty=penalty,
                dev_wer=dev_rates[index],
                wer=float(wer),
                errors=int(errors[index].sum()),
                words=int(words.sum()),
                interval=(max(float(wer - margin), 0.0), float(wer + margin)),
                p_value=p_value,
                probability_of_improvement=improvement,
                verdict=verdict,
                caveats=(*caveats, *result.caveats),
            )
        )
    return rows, decoded, references


def table_cells(rows: Sequence[Comparison]) -> list[list[str]]:
    """The header and the rows."""
    tuned = rows[0].dev_wer is not None
    cells = [
        [
            "system",
            *["dev WER"] * tuned,
            "WER",
            "95% interval",
            "LM weight",
            "penalty",
            "p",
            "verdict",
        ]
    ]
    for row in rows:
        p_value = (
            "" if row.p_value is None else "<0.001" if row.p_value < 1e-3 else f"{row.p_value:.3f}"
        )
        rates = [f"{rate:.2f}" for rate in (row.dev_wer, row.wer) if rate is not None]
        setting = f"{row.lm_weight:g}", f"{row.word_penalty:g}"
        cells.append(
            [
                row.decode_dir,
                *rates,
                "{:.1f}-{:.1f}".format(*row.interval),
                *setting,
                p_value,
                row.verdict,
            ]
        )
    return cells


def table_note(rows: Sequence[Comparison]) -> str:
    chosen = "these same words, which flatters all rows" if rows[0].dev_wer is None else "dev"
    note = (
        f"WER rests on {rows[0].words} words. LM weight and penalty were chosen on {chosen}."
        " p is the matched-pairs test against the first row."
    )
    caveats = dict.fromkeys(caveat for row in rows for caveat in row.caveats)
    return " ".join([note, *caveats])


def format_table(rows: Sequence[Comparison]) -> str:
    cells = table_cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), verdict])
        for name, *figures, verdict in cells
    )
    return "\n".join([*lines, table_note(rows)])
