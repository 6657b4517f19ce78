"""Decode directories side by side: error rates, intervals, and a paired test against the first."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.decode_dir import pack_paths, parent_dir, spell, sweep
from kaldi_ext.experiment.files import numbered_files
from kaldi_ext.formats.tables import LATTICE, read_table
from kaldi_ext.formats.text import read_word_lists
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.options import CompareOptions
from kaldi_ext.scoring.significance import bootstrap_rates, matched_pairs_test, segment_differences
from kaldi_ext.scoring.wer import sentence_errors

log = logging.getLogger("kaldi_ext")
LEVEL = 0.05
Transcripts = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Comparison:
    """One decode directory. Rates are in percent; the last three fields look at the first."""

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


class Decoded(NamedTuple):
    """The best of some settings, and what it gave for each reference."""

    setting: tuple[float, float]
    hypotheses: dict[str, tuple[str, ...]]
    errors: list[int]


def read_references(data: Path) -> dict[str, list[str]]:
    references = dict(sorted(read_word_lists(data / "text").items()))
    if not any(references.values()):
        raise KaldiExtError(f"{data / 'text'} has no words")
    return references


def decode_best(
    lang: Path, references: Transcripts, decode_dir: Path, settings: list[tuple[float, float]]
) -> Decoded:
    paths = {}
    for path in numbered_files(decode_dir, "lat.{}.gz"):
        for key, lattice in read_table(path, LATTICE):
            if key in references:
                with concerning(f"{path}: key {key}"):
                    paths[key] = pack_paths(best_words(lattice, settings))
    if not paths:
        raise KaldiExtError(
            f"{decode_dir} has no lattice for any of the {len(references)} transcripts"
        )
    if absent := len(references) - len(paths):
        log.warning("%s: %d utterances have no lattice and count as errors", decode_dir, absent)
    spoken = dict.fromkeys(references, [()] * len(settings)) | spell(lang, paths.items())
    errors = np.empty((len(references), len(settings)), int)
    for row, (key, reference) in zip(errors, references.items(), strict=True):
        counts = {words: sentence_errors(reference, words).errors for words in set(spoken[key])}
        row[:] = [counts[words] for words in spoken[key]]
    best = int(errors.sum(axis=0).argmin())
    hypotheses = {key: choices[best] for key, choices in spoken.items()}
    return Decoded(settings[best], hypotheses, errors[:, best].tolist())


def _dev_name(decode_dir: Path, data: Path, dev_data: Path) -> str:
    before, found, after = decode_dir.name.rpartition(data.name)
    return before + dev_data.name + after if found else f"decode_{dev_data.name}"


def evaluate(
    lang: Path, data: Path, decode_dirs: Sequence[Path], options: CompareOptions
) -> tuple[list[Comparison], list[Decoded]]:
    references, settings = read_references(data), list(sweep(options).values())
    decoded, dev_rates = [], []
    for directory in decode_dirs:
        chosen, dev_rate = settings, None
        if options.dev_data:
            dev = read_references(Path(options.dev_data))
            name = options.dev_name or _dev_name(directory, data, Path(options.dev_data))
            tuned = decode_best(lang, dev, parent_dir(directory) / name, settings)
            chosen, dev_rate = (
                [tuned.setting],
                100 * sum(tuned.errors) / sum(map(len, dev.values())),
            )
        decoded.append(decode_best(lang, references, directory, chosen))
        dev_rates.append(dev_rate)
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
            )
        )
    return rows, decoded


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
    return (
        f"WER rests on {rows[0].words} words. LM weight and penalty were chosen on {chosen}."
        " p is the matched-pairs test against the first row."
    )


def format_table(rows: Sequence[Comparison]) -> str:
    cells = table_cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), verdict])
        for name, *figures, verdict in cells
    )
    return "\n".join([*lines, table_note(rows)])
