"""Train the methods, keep what is best on dev, and say whether it beats the baseline."""

import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.files import parent_dir
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.references import References
from kaldi_ext.experiment.transforms import NO_TRANSFORMS
from kaldi_ext.families.registry import MODEL_LAYOUT, family_of
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options import (
    ImproveOptions,
    InputOptions,
    NrdsOptions,
    SoftTyingOptions,
    TiedMixtureOptions,
    TiedPosteriorOptions,
)
from kaldi_ext.report.summary import (
    combination_lines,
    conclusion,
    kept_baseline_lines,
    kept_gmm_lines,
)
from kaldi_ext.report.table import format_table
from kaldi_ext.runner.backup import back_up, read_ledger
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.runner.workspace import Layout, adopt, refuse_input_as_output
from kaldi_ext.scoring.comparison import Comparison, compare_decodes
from kaldi_ext.stages.rescore import rescore
from kaldi_ext.stages.train_nrds import train_nrds
from kaldi_ext.stages.train_soft_tying import train_soft_tying
from kaldi_ext.stages.train_tied_mixture import train_tied_mixture
from kaldi_ext.stages.train_tied_posterior import train_tied_posterior
from kaldi_ext.steps.decoding.evaluation import evaluate
from kaldi_ext.steps.decoding.inputs import LatticeInputs, lattice_inputs
from kaldi_ext.steps.idle_options import Rule, warn_of_idle
from kaldi_ext.steps.selection.baseline import caveats_of, find_baseline, keep_gmm
from kaldi_ext.steps.selection.combine_in_time import COMBINATION, Ranking, combine_in_time
from kaldi_ext.steps.selection.trials import Candidate, Trials
from kaldi_ext.steps.training.features import default_epochs
from kaldi_ext.steps.training.size import check_cap

log = logging.getLogger("kaldi_ext")

SUMMARY = "summary.txt"
REPORT = "report.html"
_VERDICT_LAYOUT = Layout(SUMMARY, (SUMMARY, REPORT))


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
    options = options or ImproveOptions()
    deadline = work_clock.now() + 60 * options.max_minutes
    out = Path(exp_dir)
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    dev_decode = Path(os.path.normpath(dev_decode_dir))
    if dev_decode.name in ("", ".."):
        raise KaldiExtError(f"{dev_decode_dir}: give the dev decode directory by its name")
    trials = Trials(corpus, Path(dev_data), dev_decode, out, options, rescore)
    inputs = _check_inputs(trials)
    to_try = candidates(corpus, options.max_gaussians)
    _check_outputs(trials, to_try)

    # The baseline. Scoring it first shows whether its lattices go with the transcripts.
    references = References(corpus.lang, trials.dev_data)
    baseline_result = evaluate(references, dev_decode, options)
    baseline = find_baseline(trials)
    uses_fmllr = corpus.source.is_sat or baseline.transform_dir != NO_TRANSFORMS
    warn_of_idle(options, Rule(not uses_fmllr, "transform_dir", "since no model uses fMLLR"))
    caveats = caveats_of(trials, baseline)
    for caveat in caveats:
        log.warning("%s", caveat)
    _remove_verdict(out)

    # The methods, the best GMM among them, and their combination.
    trained, left_out = trials.run(to_try, deadline)
    results = {
        model.model_dir: evaluate(references, model.decode_dir, options) for model in trained
    }
    ranking = Ranking(baseline_result, results)
    gmms = sorted(model for model in results if family_of(ModelDir(model)).is_kaldi_gmm)
    best_gmm = ranking.best_of(gmms)
    kept = keep_gmm(trials, baseline, best_gmm, ranking.beats_baseline(best_gmm))
    combined = combine_in_time(trials, inputs, trained, ranking, best_gmm, deadline)
    combined_result = evaluate(references, combined.decode_dir, options)

    # The report and the summary.
    from kaldi_ext.report.comparison import write_report  # matplotlib is slow to load

    decodes = [baseline_result, *results.values(), combined_result]
    rows = compare_decodes(references.words, decodes, caveats + references.caveats)
    write_report(out / REPORT, corpus.lang, trials.dev_data, references.words, rows, decodes)
    lines = [format_table(rows), ""]
    lines += [f"{name} was left out: {reason}." for name, reason in left_out]
    lines += combined.notes + _overrun_notes(deadline)
    if kept is baseline.model:
        again = evaluate(references, trials.decode_dir(out), options).error_rate(references.words)
        lines += kept_baseline_lines(out, kept.path, rows[0], again)
    else:
        kept_row = rows[1 + list(results).index(best_gmm)]
        lines += kept_gmm_lines(out, kept, corpus.source, kept_row, rows[0], baseline.obstacle)
    lines += combination_lines(out / COMBINATION, combined.combination, rows[-1], rows[0])
    lines.append(conclusion(rows))
    write_lines(out / SUMMARY, lines)
    adopt(out, _VERDICT_LAYOUT)
    log.info("\n%s", "\n".join(lines))
    return rows


def candidates(corpus: Corpus, max_gaussians: int | None) -> list[Candidate]:
    """The models to try, the quick ones first."""
    num_frames = round(corpus.transition_counts().sum()) * corpus.source.subsampling
    union = NrdsOptions(
        num_starts=2, neighbour_frames=1500, growth_steps=5, max_gaussians=max_gaussians
    )
    soft_tying = SoftTyingOptions(max_gaussians=max_gaussians)
    largest_codebook = max(len(corpus.source.gmm.weights) // 4, 1)
    codebook_size = min(TiedMixtureOptions().num_gaussians, largest_codebook)
    mixture = TiedMixtureOptions(num_gaussians=codebook_size, export_gaussians=0)
    return [
        Candidate("nrds", train_nrds, NrdsOptions(max_gaussians=max_gaussians), cost=1),
        Candidate("nrds_union", train_nrds, union, cost=1.5),
        Candidate("soft_tying", train_soft_tying, soft_tying, cost=0.8),
        Candidate("hybrid", train_tied_posterior, _hybrid_options(num_frames), cost=3),
        Candidate("tied_posterior", train_tied_posterior, TiedPosteriorOptions(), cost=5),
        Candidate("tied_mixture", train_tied_mixture, mixture, cost=5),
    ]


def _hybrid_options(num_frames: int) -> TiedPosteriorOptions:
    """A hybrid over the baseline's pdfs, whose width follows the amount of speech."""
    units = 32 * min(max(round(math.sqrt(num_frames) / 68), 4), 32)
    return TiedPosteriorOptions(
        system="hybrid",
        network_folds=1,
        targets="pdfs",
        context_step=2,
        hidden_layers=2,
        hidden_units=units,
        bottleneck=max(units // 5 // 16 * 16, 48),
        learning_rate=0.002,
        epochs=default_epochs(num_frames // 3 + 1),  # so many outputs learn more slowly than phones
    )


def _check_inputs(trials: Trials) -> LatticeInputs:
    """Validate the inputs, so that a bad one fails before training starts."""
    corpus = trials.corpus
    corpus.check()
    check_cap(trials.options.max_gaussians, corpus.source.gmm.num_pdfs)
    options = InputOptions(transform_dir=trials.transform_dir)
    return lattice_inputs(corpus.lang, trials.dev_data, trials.dev_decode, corpus.ali_dir, options)


def _check_outputs(trials: Trials, to_try: Sequence[Candidate]) -> None:
    sources = [*trials.inputs, parent_dir(trials.dev_decode)]
    for name in "", COMBINATION, *(candidate.name for candidate in to_try):
        model_dir = trials.exp_dir / name
        for output in model_dir, trials.decode_dir(model_dir):
            refuse_input_as_output(output, MODEL_LAYOUT.nested, sources)


def _remove_verdict(out: Path) -> None:
    """An earlier run's summary and report must not outlive the models that they describe."""
    back_up(out, [out / SUMMARY, out / REPORT], read_ledger(out))
    for name in SUMMARY, REPORT:
        (out / name).unlink(missing_ok=True)


def _overrun_notes(deadline: float) -> list[str]:
    overrun = work_clock.now() - deadline
    if overrun <= 0:
        return []
    return [
        f"This run took {overrun:.0f} s more than --max-minutes. The first method and the"
        " report are never left out."
    ]
