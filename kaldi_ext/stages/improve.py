"""Train the methods, keep what is best on dev, and say whether it beats the baseline."""

import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.combination import FAMILY, read_combination
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.files import parent_dir
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir
from kaldi_ext.experiment.transforms import NO_TRANSFORMS
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options import CompareOptions, ImproveOptions, RescoreOptions, RunOptions
from kaldi_ext.runner.backup import back_up, read_ledger
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.runner.workspace import Layout, adopt, open_workspace, refuse_input_as_output
from kaldi_ext.stages.baseline import Baseline, caveats_of, copy_model, find_baseline
from kaldi_ext.stages.candidates import Trials
from kaldi_ext.stages.combine_in_time import combine_in_time
from kaldi_ext.stages.compare import compare_with_caveats
from kaldi_ext.stages.rescore import lattice_inputs
from kaldi_ext.steps.decoding.evaluation import Comparison, format_table
from kaldi_ext.steps.decoding.members import LatticeInputs
from kaldi_ext.steps.idle_options import Rule, warn_of_idle
from kaldi_ext.steps.training.size import check_cap

log = logging.getLogger("kaldi_ext")

SUMMARY, REPORT = "summary.txt", "report.html"
_VERDICT_LAYOUT = Layout(SUMMARY, (SUMMARY, REPORT))


def _check(trials: Trials) -> LatticeInputs:
    """Validate the inputs, so that a bad one fails before training starts."""
    corpus, exp_dir = trials.corpus, trials.exp_dir
    corpus.check(trials.lang)
    check_cap(trials.options.max_gaussians, corpus.source.gmm.num_pdfs)
    options = RescoreOptions(transform_dir=trials.transform_dir)
    inputs = lattice_inputs(trials.lang, trials.dev_data, trials.dev_decode, corpus.source, options)
    sources = [*trials.inputs, parent_dir(trials.dev_decode)]
    for name in "", FAMILY, *(candidate.name for candidate in trials.candidates):
        for output in exp_dir / name, exp_dir / name / trials.dev_decode.name:
            refuse_input_as_output(output, MODEL_LAYOUT.nested, sources)
    return inputs


def _compare(
    trials: Trials, models: Sequence[Path], report: str = "", caveats: Sequence[str] = ()
) -> list[Comparison]:
    """The baseline's row, and then each model's."""
    given = trials.options
    options = CompareOptions(
        min_lmwt=given.min_lmwt,
        max_lmwt=given.max_lmwt,
        word_ins_penalty=given.word_ins_penalty,
        report=report,
    )
    decodes = [trials.dev_decode, *(model / trials.dev_decode.name for model in models)]
    return compare_with_caveats(trials.lang, trials.dev_data, decodes, options, caveats)


def _keep_gmm(trials: Trials, baseline: Baseline, best: Path, is_better: bool) -> Path:
    """Make the experiment directory an ordinary model's, and return where that came from.

    It is the baseline, unless `best` is better, or the baseline is too large or cannot be used.
    """
    source, max_gaussians = trials.corpus.source, trials.options.max_gaussians
    keep_baseline = not is_better and not baseline.obstacle
    if keep_baseline and max_gaussians is not None:
        keep_baseline = len(baseline.model.gmm.weights) <= max_gaussians
    kept = baseline.model if keep_baseline else ModelDir(best)
    with_alignments = keep_baseline and baseline.made_alignments and source.is_sat == kept.is_sat
    with open_workspace(trials.exp_dir, MODEL_LAYOUT, [kept.path], RunOptions()) as space:
        copy_model(kept, space.out, source if with_alignments else None)
    trials.rescore_dev(trials.exp_dir, baseline.transform_dir if keep_baseline else "")
    return kept.path


def _summary(
    trials: Trials, baseline: Baseline, rows: Sequence[Comparison], kept: Path, notes: Sequence[str]
) -> Iterator[str]:
    exp_dir, base_row = trials.exp_dir, rows[0]
    row_of = {parent_dir(Path(row.decode_dir)): row for row in rows}

    def outcome(model: Path) -> str:
        row = row_of[Path(os.path.normpath(model))]
        verdict = {"better": "significantly better", "worse": "significantly worse"}
        judged = verdict.get(row.verdict, "not significantly different")
        return f"dev WER {row.wer:.2f} against {base_row.wer:.2f}: {judged}"

    yield format_table(rows)
    yield ""
    yield from notes
    if kept == baseline.model.path:
        yield f"{exp_dir / 'final.mdl'} is the baseline's, from {kept}: no new GMM beats it."
        if (own_row := _compare(trials, [exp_dir])[1]).errors != base_row.errors:
            yield f"  Rescoring with it gives dev WER {own_row.wer:.2f}, not {base_row.wer:.2f}."
    else:
        size, old_size = len(ModelDir(kept).gmm.weights), len(trials.corpus.source.gmm.weights)
        yield f"{exp_dir / 'final.mdl'} is {kept.name}: {size} Gaussians, from {old_size}."
        yield f"  It has {outcome(kept)}."
        if baseline.obstacle:
            yield f"  The baseline could not take its place: {baseline.obstacle}."
    yield f"{exp_dir / FAMILY} is {read_combination(ModelDir(exp_dir / FAMILY)).describe()}."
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
    deadline = work_clock.now() + 60 * options.max_minutes
    corpus = Corpus(Path(data), Path(ali_dir))
    dev_decode = Path(os.path.normpath(dev_decode_dir))
    if dev_decode.name in ("", ".."):
        raise KaldiExtError(f"{dev_decode_dir}: give the dev decode directory by its name")
    trials = Trials(corpus, Path(lang), Path(dev_data), dev_decode, out, options)
    inputs = _check(trials)
    _compare(trials, [])  # fails if the lattices do not go with the transcripts
    baseline = find_baseline(trials)
    uses_fmllr = corpus.source.is_sat or baseline.transform_dir != NO_TRANSFORMS
    warn_of_idle(options, Rule(not uses_fmllr, "transform_dir", "since no model uses fMLLR"))
    for caveat in (caveats := caveats_of(trials, baseline)):
        log.warning("%s", caveat)
    back_up(out, [out / SUMMARY, out / REPORT], read_ledger(out))
    for name in SUMMARY, REPORT:
        (out / name).unlink(missing_ok=True)

    reasons = dict(trials.run(deadline))
    models = [out / name for name, reason in reasons.items() if not reason]
    notes = [f"{name} was left out: {reason}." for name, reason in reasons.items() if reason]
    base_row, *rows = _compare(trials, models)
    errors = {model: row.errors for model, row in zip(models, rows, strict=True)}
    gmms = sorted(model for model in models if ModelDir(model).family == "gmm")
    best_gmm = min(gmms, key=errors.__getitem__)
    kept = _keep_gmm(trials, baseline, best_gmm, errors[best_gmm] < base_row.errors)
    notes += combine_in_time(trials, inputs, base_row, errors, best_gmm, deadline)

    rows = _compare(trials, [*models, out / FAMILY], str(out / REPORT), caveats)
    if (overrun := work_clock.now() - deadline) > 0:
        notes.append(
            f"This run took {overrun:.0f} s more than --max-minutes. The first method and the"
            " report are never left out."
        )
    lines = list(_summary(trials, baseline, rows, kept, notes))
    write_lines(out / SUMMARY, lines)
    adopt(out, _VERDICT_LAYOUT)
    log.info("\n%s", "\n".join(lines))
    return rows
