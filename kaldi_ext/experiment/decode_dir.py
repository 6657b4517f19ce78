"""Decode directories, and their scoring over LM weights and word penalties."""

import logging
import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.files import require
from kaldi_ext.experiment.workspace import Layout
from kaldi_ext.formats.text import read_symbols, read_word_lists, write_lines
from kaldi_ext.options import ScoringOptions, SweepOptions
from kaldi_ext.scoring.wer import WordErrors, sentence_errors

log = logging.getLogger("kaldi_ext")
DECODE_LAYOUT = Layout(
    "num_jobs", ("lat.*.gz", "trans.[0-9]*", "wer_*", "cer_*", "scoring_kaldi", "scoring")
)
RECIPE_SCORER = Path("local/score.sh")
PackedPaths = dict[str, list[int]]  # from word ids, as text, to the settings at which they are best


def parent_dir(decode_dir: Path) -> Path:
    """Where a decode directory's model is: its parent by name, as `dirname` gives it."""
    return Path(os.path.normpath(decode_dir / ".."))


def uses_recipe_scorer(options: ScoringOptions) -> bool:
    return options.local_score and not options.skip_scoring and os.access(RECIPE_SCORER, os.X_OK)


def built_in_sweep(options: ScoringOptions) -> dict[str, tuple[float, float]]:
    return {} if options.skip_scoring or uses_recipe_scorer(options) else sweep(options)


def sweep(options: SweepOptions) -> dict[str, tuple[float, float]]:
    """Pairs of LM weight and word penalty, by their name in `wer_<name>`."""
    penalties = options.word_ins_penalty.replace(",", " ").split()
    if not penalties or not all(re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", p) for p in penalties):
        raise KaldiExtError(f"--word-ins-penalty is {options.word_ins_penalty!r}, not like 0.0,0.5")
    if options.min_lmwt > options.max_lmwt:
        raise KaldiExtError("--min-lmwt is above --max-lmwt")
    weights = range(options.min_lmwt, options.max_lmwt + 1)
    return {f"{w}_{penalty}": (w, float(penalty)) for penalty in penalties for w in weights}


def check_scoring(lang: Path, data: Path, options: ScoringOptions) -> None:
    if built_in_sweep(options):
        require(lang / "words.txt", data / "text")
        if not any(read_word_lists(data / "text").values()):
            raise KaldiExtError(f"{data / 'text'} has no words; --skip-scoring true needs none")


def hypothesis_path(decode_dir: Path, setting: str) -> Path:
    """Where steps/score_kaldi.sh puts the transcripts of a setting such as `13_0.5`."""
    weight, penalty = setting.split("_")
    return decode_dir / "scoring_kaldi" / f"penalty_{penalty}" / f"{weight}.txt"


def pack_paths(paths: Iterable[list[int]]) -> PackedPaths:
    packed: PackedPaths = {}
    for index, words in enumerate(paths):
        packed.setdefault(" ".join(map(str, words)), []).append(index)
    return packed


def spell(lang: Path, best: Iterable[tuple[str, PackedPaths]]) -> dict[str, list[tuple[str, ...]]]:
    """Each key's words at each setting. Equal hypotheses are one object, to save memory."""
    symbols, spoken = read_symbols(lang / "words.txt"), {}
    for key, packed in best:
        hypotheses: list[tuple[str, ...]] = [()] * sum(map(len, packed.values()))
        for path, settings in packed.items():
            try:
                words = tuple(symbols[int(word)] for word in path.split())
            except KeyError as error:
                message = f"{lang / 'words.txt'} lacks the lattices' word {error}"
                raise KaldiExtError(message) from error
            for index in settings:
                hypotheses[index] = words
        spoken[key] = hypotheses
    return spoken


def write_scores(
    staging: Path,
    decode_dir: Path,
    data: Path,
    settings: list[str],
    hypotheses: Mapping[str, list[tuple[str, ...]]],
) -> dict[str, WordErrors]:
    """Write `wer_*` and `scoring_kaldi`. Each key has one hypothesis for each setting."""
    references = read_word_lists(data / "text")
    if unknown := hypotheses.keys() - references.keys():
        log.warning("%d lattices have no transcript, such as %s", len(unknown), min(unknown))
    if absent := references.keys() - hypotheses.keys():
        log.warning(
            "%d utterances have no lattice and count as errors, such as %s",
            len(absent),
            min(absent),
        )
    totals = dict.fromkeys(settings, WordErrors())
    for key, reference in references.items():
        spoken: Sequence[tuple[str, ...] | None] = hypotheses.get(key) or [None] * len(settings)
        errors = {words: sentence_errors(reference, words) for words in set(spoken)}
        for setting, words in zip(settings, spoken, strict=True):
            totals[setting] += errors[words]
    for index, setting in enumerate(settings):
        path = hypothesis_path(staging, setting)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_lines(path, (" ".join([key, *hypotheses[key][index]]) for key in sorted(hypotheses)))
        write_lines(staging / f"wer_{setting}", totals[setting].lines())
    best = min(totals, key=lambda setting: totals[setting].errors)
    summary = f"{totals[best].lines()[0]} {decode_dir / f'wer_{best}'}"
    write_lines(staging / "scoring_kaldi/best_wer", [summary])
    log.info("%s", summary)
    return totals


def run_recipe_scorer(
    lang: Path, data: Path, decode_dir: Path, cmd: str, options: ScoringOptions
) -> None:
    arguments = [*(["--cmd", cmd] if cmd else []), *shlex.split(options.scoring_opts)]
    command = [str(path) for path in (RECIPE_SCORER, *arguments, data, lang, decode_dir)]
    if status := subprocess.run(command, check=False).returncode:
        raise KaldiExtError(
            f"{RECIPE_SCORER} failed with status {status}; the lattices in {decode_dir} are"
            " complete, and --local-score false scores without it"
        )
