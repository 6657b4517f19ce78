"""The best combination that `improve` can make in the time that its methods have left."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path

from kaldi_ext.experiment.combination import FAMILY, Combination, Member
from kaldi_ext.experiment.references import word_filter
from kaldi_ext.experiment.sweep import middle_weight
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.text import read_map
from kaldi_ext.options import RunOptions
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.stages import candidates
from kaldi_ext.stages.candidates import Trials
from kaldi_ext.steps.decoding.evaluation import Comparison
from kaldi_ext.steps.decoding.members import LatticeInputs
from kaldi_ext.steps.selection.combine import combine

log = logging.getLogger("kaldi_ext")


class Effort(IntEnum):
    """How much work goes into the combination."""

    BEST_ALONE = 0
    WEIGHTED = 1
    SELF_ADAPTED = 2


def _affordable_effort(trials: Trials, models: Sequence[Path], seconds: float) -> Effort:
    rescorings = [trials.stamp_of(model)["rescoring"] for model in models]
    seconds -= candidates.RESCORINGS_TO_COMBINE * sum(rescorings)
    if seconds < 0:
        return Effort.BEST_ALONE
    if seconds < candidates.RESCORINGS_TO_SELF_ADAPT * rescorings[0]:
        return Effort.WEIGHTED
    return Effort.SELF_ADAPTED


def combine_in_time(
    trials: Trials,
    inputs: LatticeInputs,
    base_row: Comparison,
    errors: dict[Path, int],
    best_gmm: Path,
    deadline: float,
) -> list[str]:
    """Write the combination of the models in `errors`. Returns notes on what it does without."""
    options, directory, models = trials.options, trials.exp_dir / FAMILY, list(errors)
    filters = [script for side in ("ref", "hyp") if (script := word_filter(side))]
    sources = [*trials.inputs, *filters, *models, directory]
    settings = replace(options, max_minutes=0)
    speakers = list(read_map(trials.dev_data / "utt2spk").values())
    can_adapt = len(set(speakers)) < len(speakers)
    effort = _affordable_effort(trials, models, deadline - work_clock.now())

    stamp = trials.stamp_of(directory)
    if stamp and stamp.get("identity") == identify(sources, settings) and stamp["effort"] >= effort:
        log.info("%s: done before", FAMILY)
        effort = Effort(stamp["effort"])
    else:
        lm_weight = middle_weight(options)
        if not options.min_lmwt <= base_row.lm_weight <= options.max_lmwt:  # the sweep was widened
            lm_weight = base_row.lm_weight
        if effort == Effort.BEST_ALONE:
            best = min(errors, key=errors.__getitem__)
            weight = float(errors[best] < base_row.errors)
            start = Combination([Member(best, weight)], 1 - weight, lm_weight=lm_weight)
        else:
            members = [Member(model, 1.0) for model in models]
            if effort == Effort.SELF_ADAPTED and can_adapt:
                members.insert(0, Member(best_gmm, 1.0, self_adapt=True))
            start = Combination(members, lm_weight=lm_weight)
        combine(start, inputs, directory, RunOptions(cmd=options.cmd), effort > Effort.BEST_ALONE)
        stamp = {"identity": identify(sources, settings), "effort": int(effort)}
        write_record(trials.rescore_dev(directory) / candidates.STAMP, stamp)

    if effort == Effort.BEST_ALONE:
        return ["Weighting the combination was left out: --max-minutes left no time for it."]
    if not can_adapt:
        return ["Self-adaptation was left out: each dev utterance is its own speaker."]
    if effort == Effort.WEIGHTED:
        return ["Self-adaptation was left out: --max-minutes left no time for it."]
    return []
