"""The best combination that `improve` can make in the time that its methods have left."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.experiment.combination import Combination, Member, read_combination
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.references import word_filter
from kaldi_ext.experiment.sweep import middle_weight
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.text import read_map
from kaldi_ext.options import RunOptions, SweepOptions
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.scoring.comparison import Decoded
from kaldi_ext.steps.decoding.inputs import LatticeInputs
from kaldi_ext.steps.selection.combine import combine
from kaldi_ext.steps.selection.trials import (
    RESCORINGS_TO_COMBINE,
    RESCORINGS_TO_SELF_ADAPT,
    STAMP,
    Trained,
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

    baseline: Decoded
    models: dict[Path, Decoded]

    def best_of(self, models: Sequence[Path]) -> Path:
        """Of equals, the first."""
        return min(models, key=lambda model: self.models[model].total_errors)

    def beats_baseline(self, model: Path) -> bool:
        return self.models[model].total_errors < self.baseline.total_errors


class Combined(NamedTuple):
    """notes: sentences on what it had to do without."""

    combination: Combination
    decode_dir: Path
    notes: list[str]


def combine_in_time(
    trials: Trials,
    inputs: LatticeInputs,
    trained: Sequence[Trained],
    ranking: Ranking,
    best_gmm: Path,
    deadline: float,
) -> Combined:
    """Write the combination of the `trained` models, and rescore dev with it."""
    directory = trials.exp_dir / COMBINATION
    filters = [script for side in ("ref", "hyp") if (script := word_filter(side))]
    sources = [*trials.inputs, *filters, *ranking.models, directory]
    options_but_budget = replace(trials.options, max_minutes=0)
    speakers = list(read_map(trials.dev_data / "utt2spk").values())
    can_adapt = len(set(speakers)) < len(speakers)
    effort = _affordable_effort(trained, deadline - work_clock.now())

    stamp = trials.valid_stamp(directory, identify(sources, options_but_budget))
    if stamp and stamp["effort"] >= effort:
        log.info("%s: done before", COMBINATION)
        effort = Effort(stamp["effort"])
        combination = read_combination(ModelDir(directory))
    else:
        lm_weight = _lm_weight(ranking.baseline, trials.options)
        start = _start(ranking, effort, best_gmm if can_adapt else None, lm_weight)
        options = RunOptions(cmd=trials.options.cmd)
        combination = combine(start, inputs, directory, options, tune=effort > Effort.BEST_ALONE)
        stamp = {"identity": identify(sources, options_but_budget), "effort": int(effort)}
        write_record(trials.rescore_dev(directory) / STAMP, stamp)
    return Combined(combination, trials.decode_dir(directory), _notes(effort, can_adapt))


def _affordable_effort(trained: Sequence[Trained], seconds: float) -> Effort:
    seconds -= RESCORINGS_TO_COMBINE * sum(model.rescoring_seconds for model in trained)
    if seconds < 0:
        return Effort.BEST_ALONE
    if seconds < RESCORINGS_TO_SELF_ADAPT * trained[0].rescoring_seconds:
        return Effort.WEIGHTED
    return Effort.SELF_ADAPTED


def _lm_weight(baseline: Decoded, options: SweepOptions) -> float:
    """The middle of the sweep, or the baseline's best if the sweep had to be widened for it."""
    if options.min_lmwt <= baseline.lm_weight <= options.max_lmwt:
        return middle_weight(options)
    return baseline.lm_weight


def _start(
    ranking: Ranking, effort: Effort, adaptable: Path | None, lm_weight: float
) -> Combination:
    if effort == Effort.BEST_ALONE:
        best = ranking.best_of(list(ranking.models))
        weight = 1.0 if ranking.beats_baseline(best) else 0.0
        return Combination([Member(best, weight)], old_weight=1 - weight, lm_weight=lm_weight)
    members = [Member(model, 1.0) for model in ranking.models]
    if effort == Effort.SELF_ADAPTED and adaptable:
        members.insert(0, Member(adaptable, 1.0, self_adapt=True))
    return Combination(members, lm_weight=lm_weight)


def _notes(effort: Effort, can_adapt: bool) -> list[str]:
    if effort == Effort.BEST_ALONE:
        return ["Weighting the combination was left out: --max-minutes left no time for it."]
    if not can_adapt:
        return ["Self-adaptation was left out: each dev utterance is its own speaker."]
    if effort == Effort.WEIGHTED:
        return ["Self-adaptation was left out: --max-minutes left no time for it."]
    return []
