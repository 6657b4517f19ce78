"""The best combination that `improve` can make in the time that its methods have left."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.decoding.inputs import LatticeInputs
from kaldi_ext.decoding.word_errors import evaluate
from kaldi_ext.directories.kaldi.combination import Combination, Member, read_combination
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.kaldi.references import References, Words, word_filter
from kaldi_ext.directories.kaldi.sweep import middle_weight, sweep
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.kaldi import RunOptions, SweepOptions
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.scoring.decodes import DecodeResult
from kaldi_ext.steps.improve.combine import Validation, combine
from kaldi_ext.steps.improve.cross_validate import DevFolds
from kaldi_ext.steps.improve.trials import (
    RESCORINGS_TO_COMBINE,
    STAMP,
    TrainedCandidate,
    Trials,
)

log = logging.getLogger("kaldi_ext")
COMBINATION = "combination"  # its folder in the experiment directory


class Effort(IntEnum):
    """How much work goes into the combination."""

    BEST_ALONE = 0
    WEIGHTED = 1
    SELF_ADAPTED = 2


class Ranking(NamedTuple):
    """The dev results of the baseline, and of each model by its directory."""

    baseline: DecodeResult
    models: dict[Path, DecodeResult]

    def best_of(self, models: Sequence[Path]) -> Path:
        """The model with the fewest errors, and of equals the first."""
        return min(models, key=lambda model: self.models[model].total_errors)

    def gmms(self) -> list[Path]:
        return [model for model in sorted(self.models) if family_of(ModelDir(model)).is_kaldi_gmm]

    def gmms_over(self, chain: FeatureChain) -> list[Path]:
        """The GMMs that have these features."""
        return [model for model in self.gmms() if FeatureChain.read(model).same_as(chain)]

    def beats_baseline(self, model: Path) -> bool:
        return self.models[model].total_errors < self.baseline.total_errors


def rank(
    references: References,
    baseline: DecodeResult,
    trained: Sequence[TrainedCandidate],
    options: SweepOptions,
) -> Ranking:
    results = {m.model_dir: evaluate(references, m.decode_dir, options) for m in trained}
    return Ranking(baseline, results)


class CombinationResult(NamedTuple):
    """The combination that was written.

    tried: the members that competed for a weight.  notes: on what it had to do without.
    held_out: dev's words by cross-validation, or nothing if no weights were chosen.
    """

    combination: Combination
    decode_dir: Path
    tried: Sequence[Member]
    notes: list[str]
    held_out: dict[str, Words]


def combine_in_time(
    trials: Trials,
    inputs: LatticeInputs,
    trained: Sequence[TrainedCandidate],
    ranking: Ranking,
    adaptable: Sequence[Path],
    folds: DevFolds,
    deadline: float,
) -> CombinationResult:
    """Write the combination of the `trained` models, and rescore dev with it.

    The `adaptable` ones join it once more, adapted to each speaker.
    """
    directory = trials.exp_dir / COMBINATION
    filters = [script for side in ("ref", "hyp") if (script := word_filter(side))]
    sources = [*trials.inputs, *filters, *ranking.models, *adaptable, directory]
    options_but_budget = replace(trials.options, max_minutes=0)
    speakers = list(read_map(trials.dev_data / "utt2spk").values())
    can_adapt = len(set(speakers)) < len(speakers)
    effort = _affordable_effort(trials, trained, deadline - work_clock.now())

    stamp = trials.valid_stamp(directory, identify(sources, options_but_budget))
    is_done = "held_out" in stamp and stamp["effort"] >= effort
    effort = Effort(stamp["effort"]) if is_done else effort
    lm_weight = _lm_weight(inputs.old_scale * ranking.baseline.lm_weight, trials.options)
    start = _start(ranking, effort, adaptable if can_adapt else [], lm_weight)
    if is_done:
        log.info("%s: done before", COMBINATION)
        combination = read_combination(ModelDir(directory))
    else:
        options = RunOptions(cmd=trials.options.cmd)
        validation = None
        if effort > Effort.BEST_ALONE:
            lm_weights = range(max(round(lm_weight) - 5, 1), round(lm_weight) + 6)
            settings = list(sweep(trials.options, lm_weights).values())
            validation = Validation(folds.of_key, settings, trials.options.score_by)
        combination, held_out = combine(start, inputs, directory, options, validation)
        identity = identify(sources, options_but_budget)
        stamp = {"identity": identity, "effort": int(effort), "held_out": held_out}
        write_record(trials.rescore_dev(directory) / STAMP, stamp)
    held_out = {key: tuple(words) for key, words in stamp["held_out"].items()}
    notes = _notes(effort, can_adapt)
    return CombinationResult(
        combination, trials.decode_dir(directory), start.members, notes, held_out
    )


def _affordable_effort(
    trials: Trials, trained: Sequence[TrainedCandidate], seconds: float
) -> Effort:
    seconds -= RESCORINGS_TO_COMBINE * sum(model.rescoring_seconds for model in trained)
    if seconds < 0:
        return Effort.BEST_ALONE
    if seconds < trials.rescorings_to_self_adapt * trained[0].rescoring_seconds:
        return Effort.WEIGHTED
    return Effort.SELF_ADAPTED


def _lm_weight(baseline_weight: float, options: SweepOptions) -> float:
    """The middle of the sweep, or the baseline's best if the sweep had to be widened for it."""
    if options.min_lmwt <= baseline_weight <= options.max_lmwt:
        return middle_weight(options)
    return baseline_weight


def _start(
    ranking: Ranking, effort: Effort, adaptable: Sequence[Path], lm_weight: float
) -> Combination:
    if effort == Effort.BEST_ALONE:
        best = ranking.best_of(list(ranking.models))
        own_weight = 1 - family_of(ModelDir(best)).old_acoustic_share  # as it was ranked
        weight = own_weight if ranking.beats_baseline(best) else 0.0
        return Combination([Member(best, weight)], old_weight=1 - weight, lm_weight=lm_weight)
    members = [Member(model, 1.0) for model in ranking.models]
    if effort == Effort.SELF_ADAPTED:
        members = [Member(model, 1.0, self_adapt=True) for model in adaptable] + members
    return Combination(members, lm_weight=lm_weight)


def _notes(effort: Effort, can_adapt: bool) -> list[str]:
    if effort == Effort.BEST_ALONE:
        return ["Weighting the combination was left out: --max-minutes left no time for it."]
    if not can_adapt:
        return ["Self-adaptation was left out: each dev utterance is its own speaker."]
    if effort == Effort.WEIGHTED:
        return ["Self-adaptation was left out: --max-minutes left no time for it."]
    return []
