"""Train the methods, keep what is best on dev, and say whether it beats the baseline."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.combination import FAMILY, Combination
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.decode_dir import parent_dir
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir
from kaldi_ext.experiment.workspace import open_workspace, refuse_input_as_output
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options import CompareOptions, ImproveOptions, RunOptions
from kaldi_ext.stages.candidates import Trials
from kaldi_ext.stages.combine import combine
from kaldi_ext.stages.compare import compare
from kaldi_ext.stages.evaluation import Comparison, format_table, read_references
from kaldi_ext.stages.members import LatticeInputs
from kaldi_ext.stages.rescore import lattice_inputs
from kaldi_ext.stages.size import check_cap

log = logging.getLogger("kaldi_ext")
SUMMARY, REPORT = "summary.txt", "report.html"


def _check(trials: Trials) -> LatticeInputs:
    """Find what can be found before any training."""
    corpus, exp_dir = trials.corpus, trials.exp_dir
    corpus.check(trials.lang)
    check_cap(trials.options.max_gaussians, corpus.source.gmm.num_pdfs)
    inputs = lattice_inputs(trials.lang, trials.dev_data, trials.dev_decode, corpus.source)
    _compare(trials, [])
    sources = [*trials.inputs, parent_dir(trials.dev_decode)]
    for name in "", FAMILY, *(candidate.name for candidate in trials.candidates):
        for output in exp_dir / name, exp_dir / name / trials.dev_decode.name:
            refuse_input_as_output(output, MODEL_LAYOUT.nested, sources)
    if shared := corpus.speakers.keys() & read_references(trials.dev_data).keys():
        log.warning("%d dev utterances are in training too, such as %s", len(shared), min(shared))
    return inputs


def _compare(trials: Trials, models: Sequence[Path], report: str = "") -> list[Comparison]:
    given = trials.options
    options = CompareOptions(
        min_lmwt=given.min_lmwt,
        max_lmwt=given.max_lmwt,
        word_ins_penalty=given.word_ins_penalty,
        report=report,
    )
    decodes = [trials.dev_decode, *(model / trials.dev_decode.name for model in models)]
    return compare(trials.lang, trials.dev_data, decodes, options)


def _keep_best_gmm(trials: Trials, gmms: Sequence[Path]) -> tuple[Path, Path]:
    """Make the experiment directory an ordinary model's. Returns the best of `gmms`, and the one
    kept: the baseline if that makes no more errors and is small enough."""
    baseline, *rows = _compare(trials, gmms)
    errors, best = min((row.errors, path) for row, path in zip(rows, gmms, strict=True))
    source, most = trials.corpus.source, trials.options.max_gaussians
    stays = baseline.errors <= errors and (most is None or len(source.gmm.weights) <= most)
    kept = source.path if stays else best
    with open_workspace(trials.exp_dir, MODEL_LAYOUT, [kept], RunOptions()) as space:
        for pattern in "final.mdl", "tree", "phones.txt", "num_jobs", *MODEL_LAYOUT.owned:
            for path in filter(Path.is_file, kept.glob(pattern)):
                copy_file(path, space.out / path.name)
    trials.rescore_dev(trials.exp_dir)
    return best, kept


def _summary(
    trials: Trials,
    rows: Sequence[Comparison],
    kept: Path,
    combination: Combination,
    left_out: dict[str, str],
) -> Iterator[str]:
    exp_dir, baseline = trials.exp_dir, rows[0]
    row_of = {parent_dir(Path(row.decode_dir)): row for row in rows}

    def outcome(model: Path) -> str:
        row = row_of[Path(os.path.normpath(model))]
        verdict = {"better": "significantly better", "worse": "significantly worse"}
        judged = verdict.get(row.verdict, "not significantly different")
        return f"dev WER {row.wer:.2f} against {baseline.wer:.2f}: {judged}"

    yield format_table(rows)
    yield ""
    yield from (f"{name} was left out: {reason}." for name, reason in left_out.items())
    if kept == trials.corpus.ali_dir:
        yield f"{exp_dir / 'final.mdl'} is the baseline's: no new GMM made fewer errors."
    else:
        size, old_size = (len(ModelDir(d).gmm.weights) for d in (kept, trials.corpus.ali_dir))
        yield f"{exp_dir / 'final.mdl'} is {kept.name}: {size} Gaussians, from {old_size}."
        yield f"  It has {outcome(kept)}."
    yield f"{exp_dir / FAMILY} is {combination.describe()}."
    yield f"  It has {outcome(exp_dir / FAMILY)}."
    if all(row.verdict != "better" for row in rows):
        yield "Nothing beats the baseline significantly. Keep it, or try with a larger dev set."
    else:
        yield "All choices were made on these words: confirm the gain on your test set."


def improve(
    data: str | Path,
    lang: str | Path,
    ali_dir: str | Path,
    dev_data: str | Path,
    dev_decode_dir: str | Path,
    exp_dir: str | Path,
    options: ImproveOptions | None = None,
) -> list[Comparison]:
    """Leave the best GMM in `exp_dir`, and the best combination in its folder `combination`.

    Returns the comparison on dev: the baseline, each method, and last the combination.
    """
    options, out = options or ImproveOptions(), Path(exp_dir)
    deadline, corpus = (
        time.monotonic() + 60 * options.max_minutes,
        Corpus(Path(data), Path(ali_dir)),
    )
    dev_decode = Path(os.path.normpath(dev_decode_dir))
    if dev_decode.name in ("", ".."):
        raise KaldiExtError(f"{dev_decode_dir}: give the dev decode directory by its name")
    trials = Trials(corpus, Path(lang), Path(dev_data), dev_decode, out, options)
    inputs = _check(trials)
    (out / SUMMARY).unlink(missing_ok=True)
    reasons = dict(trials.run(deadline))
    models = [out / name for name, reason in reasons.items() if not reason]
    best, kept = _keep_best_gmm(trials, [m for m in models if ModelDir(m).family == "gmm"])
    names = [(str(best), True), *((str(model), False) for model in models)]
    combination = combine(names, inputs, out / FAMILY, RunOptions(cmd=options.cmd))
    trials.rescore_dev(out / FAMILY)
    rows = _compare(trials, [*models, out / FAMILY], str(out / REPORT))
    left_out = {name: reason for name, reason in reasons.items() if reason}
    lines = list(_summary(trials, rows, kept, combination, left_out))
    write_lines(out / SUMMARY, lines)
    log.info("\n%s", "\n".join(lines))
    return rows
