"""Decode directories, and the files that scoring leaves in them."""

import logging
import os
import re
import shlex
import subprocess
from pathlib import Path

from kaldi_ext.directories.files import refuse_vosk_model, require_kaldi_files
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.directories.kaldi.scoring_unit import RECIPE_SCORER
from kaldi_ext.directories.kaldi.sweep import (
    Scores,
    check_word_table,
    end_of_sweep_caveat,
    sweep,
)
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_word_lists, write_lines
from kaldi_ext.options.kaldi import ScoringOptions
from kaldi_ext.runner.publishing import Layout, adopt
from kaldi_ext.runner.resources import processor_limit
from kaldi_ext.scoring.characters import CHARACTERS

log = logging.getLogger("kaldi_ext")
DECODE_LAYOUT = Layout(
    "num_jobs", ("lat.*.gz", "trans.[0-9]*", "wer_*", "cer_*", "scoring_kaldi", "scoring")
)


def refuse_model_dir(decode_dir: Path) -> None:
    if decode_dir.exists():
        refuse_vosk_model(decode_dir)
    if (decode_dir / "final.mdl").exists():
        raise KaldiExtError(
            f"{decode_dir} holds a model, final.mdl, and so is no decode directory:"
            f" name one inside it, such as {decode_dir / 'decode'}"
        )


def uses_recipe_scorer(options: ScoringOptions) -> bool:
    return options.local_score and not options.skip_scoring and os.access(RECIPE_SCORER, os.X_OK)


def built_in_sweep(options: ScoringOptions) -> dict[str, tuple[float, float]]:
    return {} if options.skip_scoring or uses_recipe_scorer(options) else sweep(options)


def check_scoring(lang: Path, data: Path, old_dir: Path | None, options: ScoringOptions) -> None:
    """Validate what scoring needs, before any work. The lattices come from `old_dir`, if any."""
    if options.skip_scoring:
        return
    if options.local_score and RECIPE_SCORER.exists() and not uses_recipe_scorer(options):
        log.warning("%s is not executable, so the built-in scoring is used", RECIPE_SCORER)
    has_words = (data / "text").exists() and any(read_word_lists(data / "text").values())
    if built_in_sweep(options):
        require_kaldi_files(lang, "words.txt")
        require(data / "text")
        if not has_words:
            raise KaldiExtError(f"{data / 'text'} has no words; --skip-scoring true needs none")
    if has_words and (lang / "words.txt").exists():
        references = References(lang, data, options.score_by, not uses_recipe_scorer(options))
        if old_dir:
            check_word_table(references, old_dir, options)


def hypothesis_path(decode_dir: Path, setting: str, unit: str) -> Path:
    """Where Kaldi's scorers put the transcripts of a setting such as `13_0.5`."""
    weight, penalty = setting.split("_")
    name = f"{weight}.chars.txt" if unit == CHARACTERS else f"{weight}.txt"
    return decode_dir / "scoring_kaldi" / f"penalty_{penalty}" / name


def write_scores(staging: Path, decode_dir: Path, references: References, scores: Scores) -> None:
    """Write `wer_*`, or for characters `cer_*`, and `scoring_kaldi`."""
    prefix = "cer" if references.unit == CHARACTERS else "wer"
    hypotheses = scores.hypotheses
    if unknown := hypotheses.keys() - references.words.keys():
        log.warning("%d lattices have no transcript, such as %s", len(unknown), min(unknown))
    if absent := references.words.keys() - hypotheses.keys():
        log.warning(
            "%d utterances have no lattice and count as errors, such as %s",
            len(absent),
            min(absent),
        )
    for index, setting in enumerate(scores.settings):
        path = hypothesis_path(staging, setting, references.unit)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_lines(path, (" ".join([key, *hypotheses[key][index]]) for key in sorted(hypotheses)))
        write_lines(staging / f"{prefix}_{setting}", scores.totals[setting].lines())
    summary = f"{scores.totals[scores.best].lines()[0]} {decode_dir / f'{prefix}_{scores.best}'}"
    write_lines(staging / f"scoring_kaldi/best_{prefix}", [summary])
    log.info("%s", summary)


def rates_by_weight(decode_dir: Path, unit: str) -> dict[float, float]:
    """The least error rate at each LM weight, from whatever wrote the `wer_*` or `cer_*` files."""
    prefix = "cer" if unit == CHARACTERS and any(decode_dir.glob("cer_*")) else "wer"
    rates: dict[float, float] = {}
    for path in filter(Path.is_file, decode_dir.glob(f"{prefix}_*")):
        name = re.fullmatch(rf"{prefix}_(\d+)(_.*)?", path.name)
        rate = re.search(rb"%WER (\d+\.?\d*)", path.read_bytes())
        if name and rate:
            weight = float(name[1])
            rates[weight] = min(float(rate[1]), rates.get(weight, float("inf")))
    return rates


def run_recipe_scorer(
    lang: Path, data: Path, decode_dir: Path, cmd: str, options: ScoringOptions
) -> None:
    if limit := processor_limit():  # the script starts a job for each LM weight
        cmd = f"{cmd or 'run.pl'} --max-jobs-run {limit}"
    arguments = [*(["--cmd", cmd] if cmd else []), *shlex.split(options.scoring_opts)]
    command = [str(path) for path in (RECIPE_SCORER, *arguments, data, lang, decode_dir)]
    status = subprocess.run(command, check=False).returncode
    adopt(decode_dir, DECODE_LAYOUT)
    if status:
        raise KaldiExtError(
            f"{RECIPE_SCORER} failed with status {status}; the lattices in {decode_dir} are"
            " complete, and --local-score false scores without it"
        )
    if caveat := end_of_sweep_caveat(decode_dir, rates_by_weight(decode_dir, options.score_by)):
        log.warning("%s --scoring-opts passes options to %s.", caveat, RECIPE_SCORER)
