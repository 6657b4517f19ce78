"""Train the methods, keep what is best on dev, and say whether it beats the baseline."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.transforms import NO_TRANSFORMS
from kaldi_ext.acoustic.registry import MODEL_LAYOUT
from kaldi_ext.decoding.headroom import headroom_lines
from kaldi_ext.decoding.inputs import LatticeInputs, lattice_inputs, warn_of_unscaled_costs
from kaldi_ext.decoding.word_errors import evaluate, oracle_error_rate
from kaldi_ext.directories.files import check_same_phones, parent_dir, refuse_vosk_model
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.directories.kaldi.scoring_unit import with_scoring_unit
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.base import options_of
from kaldi_ext.options.kaldi import ImproveOptions, InputOptions, IvectorOptions
from kaldi_ext.report.summary import (
    kept_baseline_lines,
    kept_gmm_lines,
    kept_network_lines,
    unused_lines,
)
from kaldi_ext.runner.outputs import refuse_input_as_output
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.runner.stage_log import keep_log
from kaldi_ext.scoring.decodes import Comparison
from kaldi_ext.stages.rescore import rescore
from kaldi_ext.stages.retrain_gmm import retrain_gmm
from kaldi_ext.stages.train_mmi import train_mmi
from kaldi_ext.stages.train_nrds import train_nrds
from kaldi_ext.stages.train_soft_tying import train_soft_tying
from kaldi_ext.stages.train_tied_mixture import train_tied_mixture
from kaldi_ext.stages.train_tied_posterior import train_tied_posterior
from kaldi_ext.steps.idle_options import Rule, warn_of_idle
from kaldi_ext.steps.improve import verdict
from kaldi_ext.steps.improve.baseline import (
    can_keep,
    caveats_of,
    find_baseline,
    follows_chain_network,
    keep_gmm,
    keep_network,
    overlap_caveats,
)
from kaldi_ext.steps.improve.bottleneck_gmm import bottleneck_corpus, training_ivectors
from kaldi_ext.steps.improve.candidates import (
    NETWORK,
    Stages,
    borrowing_candidates,
    candidates,
    chain_candidates,
    quick_candidates,
)
from kaldi_ext.steps.improve.combine_in_time import COMBINATION, combine_in_time, rank
from kaldi_ext.steps.improve.cross_validate import dev_folds
from kaldi_ext.steps.improve.trials import RESCORINGS_TO_SELF_ADAPT_NETWORK, Trials
from kaldi_ext.steps.stage import stage
from kaldi_ext.training.gmm.size import check_cap

BOTTLENECK = "bottleneck"  # a chain system's folder for the GMM from which the methods start
STAGES = Stages(
    retrain_gmm, train_mmi, train_nrds, train_soft_tying, train_tied_mixture, train_tied_posterior
)
_CHAIN_OPTIONS = "online_ivector_dir frames_per_chunk train_ivector_dir"


@stage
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

    After a chain network, `exp_dir` has that network, and the gain is in the combination.
    Returns the comparison on dev: the baseline, each method, and last the combination.
    """
    options = options or ImproveOptions()
    deadline = work_clock.now() + 60 * options.max_minutes
    out = Path(exp_dir)
    corpus = Corpus(Path(data), Path(lang), Path(ali_dir))
    dev_decode = Path(os.path.normpath(dev_decode_dir))
    if dev_decode.name in ("", ".."):
        raise KaldiExtError(f"{dev_decode_dir}: give the dev decode directory by its name")
    refuse_vosk_model(dev_decode)
    options = with_scoring_unit(options, corpus.lang, Path(dev_data), dev_decode)
    trials = Trials(corpus, Path(dev_data), dev_decode, out, options, rescore)
    baseline_model = ModelDir(parent_dir(dev_decode))
    if follows_chain_network(trials, baseline_model):
        return _improve_chain(trials, baseline_model, deadline)
    return _improve_gmm(trials, deadline)


def _improve_gmm(trials: Trials, deadline: float) -> list[Comparison]:
    corpus = trials.corpus
    options = trials.options
    inputs = _check_inputs(trials)
    cap = options.max_gaussians
    to_try = quick_candidates(STAGES, cap) if options.quick else candidates(STAGES, corpus, cap)
    if options.network:
        to_try[1:1] = borrowing_candidates(STAGES, options)
    _check_outputs(trials, [candidate.name for candidate in to_try])

    # The baseline. Scoring it first shows whether its lattices go with the transcripts.
    references = References(corpus.lang, trials.dev_data, options.score_by)
    baseline_result = evaluate(references, trials.dev_decode, options)
    baseline = find_baseline(trials)
    uses_fmllr = corpus.feature_chain.has_fmllr or baseline.transform_dir != NO_TRANSFORMS
    warn_of_idle(
        options,
        Rule(not uses_fmllr, "transform_dir", "since no model uses fMLLR"),
        Rule(True, _CHAIN_OPTIONS, "without a chain network"),
    )
    caveats = caveats_of(trials, baseline)
    verdict.begin(trials.exp_dir, caveats)
    keep_log(trials.exp_dir)

    # The methods, the best GMM among them, and their combination.
    trained, left_out = trials.run(to_try, deadline)
    ranking = rank(references, baseline_result, trained, options)
    own_gmms = ranking.gmms_over(corpus.feature_chain)
    best_gmm = ranking.best_of(own_gmms)
    kept = keep_gmm(trials, baseline, best_gmm, ranking.beats_baseline(best_gmm))
    adaptable = [best_gmm]
    if other_gmms := [model for model in ranking.gmms() if model not in own_gmms]:
        adaptable.append(ranking.best_of(other_gmms))
    folds = dev_folds(references, trials.dev_data)
    combined = combine_in_time(trials, inputs, trained, ranking, adaptable, folds, deadline)

    # The report and the summary.
    rows = verdict.compare(trials, references, ranking, combined, caveats)
    out = trials.exp_dir
    if kept is baseline.model:
        again = evaluate(references, trials.decode_dir(out), options).error_rate(references.words)
        lines = kept_baseline_lines(out, kept.path, rows[0], again)
    else:
        kept_row = rows[1 + list(ranking.models).index(best_gmm)]
        sizes = [len(model.gmm.weights) for model in (kept, corpus.source)]
        lines = kept_gmm_lines(out, kept.path.name, sizes, kept_row, rows[0], baseline.obstacle)
    if options.network:
        oracle = oracle_error_rate(references, trials.dev_decode)
        rate = ranking.models[out / NETWORK].error_rate(references.words)
        lines += headroom_lines(oracle, rate, out / NETWORK, references.unit)
    for_final = [baseline_result] if can_keep(trials, baseline) else []
    for_final += [ranking.models[model] for model in own_gmms]
    held_out = verdict.held_out_lines(references, folds, ranking, combined, for_final)
    verdict.summarise(out, rows, left_out, combined, deadline, lines, held_out)
    return rows


def _improve_chain(trials: Trials, network: ModelDir, deadline: float) -> list[Comparison]:
    """Train the methods over a chain network's bottleneck, and adapt it to each speaker."""
    given = trials.corpus
    options = trials.options
    if options.network:
        raise KaldiExtError(f"--network is for GMM baselines, and {network.path} is a chain model")
    given.check(reads_features=False)
    _ = network.system  # the methods refine its tree
    check_same_phones(given.ali_dir, network.path)
    check_cap(options.max_gaussians, network.transitions.num_pdfs)
    dev_options = InputOptions(**options_of(options, IvectorOptions))
    inputs = lattice_inputs(
        given.lang, trials.dev_data, trials.dev_decode, network.path, dev_options
    )
    train_ivectors = training_ivectors(network, given, options.train_ivector_dir, inputs.ivectors)
    to_try = chain_candidates(STAGES, options.max_gaussians, network.subsampling)
    _check_outputs(trials, [BOTTLENECK, *(candidate.name for candidate in to_try)])

    references = References(given.lang, trials.dev_data, options.score_by)
    baseline_result = evaluate(references, trials.dev_decode, options)
    warn_of_idle(options, Rule(True, "transform_dir quick", "for a chain network"))
    warn_of_unscaled_costs(inputs)
    caveats = overlap_caveats(trials)
    verdict.begin(trials.exp_dir, caveats)
    keep_log(trials.exp_dir)

    corpus = bottleneck_corpus(
        given, network, train_ivectors, trials.exp_dir / BOTTLENECK, options.cmd
    )
    trials = replace(
        trials, corpus=corpus, rescorings_to_self_adapt=RESCORINGS_TO_SELF_ADAPT_NETWORK
    )
    trained, left_out = trials.run(to_try, deadline)
    ranking = rank(references, baseline_result, trained, options)
    keep_network(trials, network)
    adaptable = [network.path, ranking.best_of(ranking.gmms())]
    folds = dev_folds(references, trials.dev_data)
    combined = combine_in_time(trials, inputs, trained, ranking, adaptable, folds, deadline)

    rows = verdict.compare(trials, references, ranking, combined, caveats)
    lines = kept_network_lines(trials.exp_dir, network.path)
    lines += unused_lines(combined.tried, combined.combination)
    held_out = verdict.held_out_lines(references, folds, ranking, combined)
    verdict.summarise(trials.exp_dir, rows, left_out, combined, deadline, lines, held_out)
    return rows


def _check_inputs(trials: Trials) -> LatticeInputs:
    """Validate the inputs, so that a bad one fails before training starts."""
    corpus = trials.corpus
    corpus.check()
    source = corpus.feature_chain.source
    if source.reads_audio:
        raise KaldiExtError(
            f"{corpus.ali_dir} is behind {source.network_name}: give a GMM's alignments, and"
            " --network"
        )
    if trials.options.network:
        require(corpus.data / "wav.scp", trials.dev_data / "wav.scp")
    check_cap(trials.options.max_gaussians, corpus.source.gmm.num_pdfs)
    options = InputOptions(transform_dir=trials.transform_dir)
    return lattice_inputs(corpus.lang, trials.dev_data, trials.dev_decode, corpus.ali_dir, options)


def _check_outputs(trials: Trials, names: Sequence[str]) -> None:
    sources = [*trials.inputs, parent_dir(trials.dev_decode)]
    for name in "", COMBINATION, *names:
        model_dir = trials.exp_dir / name
        for output in model_dir, trials.decode_dir(model_dir):
            refuse_input_as_output(output, MODEL_LAYOUT.nested, sources)
