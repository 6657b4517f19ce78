"""Every option, with its default and help. The command line is built from these classes."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, dataclass_transform

from kaldi_ext.errors import KaldiExtError


def option(
    default: Any,
    text: str,
    low: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    return field(
        default=default, metadata={"help": text, "low": low, "high": high, "choices": choices}
    )


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Options:
    """Each subclass is a frozen dataclass of keyword arguments, checked when it is made."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for spec in fields(self):  # type: ignore[arg-type]
            value, flag = getattr(self, spec.name), "--" + spec.name.replace("_", "-")
            low, high, choices = (spec.metadata[name] for name in ("low", "high", "choices"))
            if value is None:
                continue
            if choices and value not in choices:
                raise KaldiExtError(f"{flag} is {value!r}, and must be one of {', '.join(choices)}")
            if isinstance(value, float) and not math.isfinite(value):
                raise KaldiExtError(f"{flag} is {value}, and must be a finite number")
            if low is not None and value < low:
                raise KaldiExtError(f"{flag} is {value}, and must be at least {low}")
            if high is not None and value > high:
                raise KaldiExtError(f"{flag} is {value}, and must be at most {high}")


class RunOptions(Options):
    cmd: str = option("", "Job launcher, such as 'slurm.pl --mem 4G'. Default: local processes.")
    stage: int = option(0, "Resume an interrupted run at this step, or the first unfinished one.")


class OutputOptions(Options):
    binary: bool = option(True, "Write binary files, not text.")


class TreeOptions(Options):
    num_leaves: int | None = option(
        None, "Most pdfs in the refined tree; 0 keeps the tree. Default: set by the data.", 0
    )
    min_leaf_frames: float = option(30.0, "Fewest frames on either side of a split.", 1)
    questions: str = option("", "Phone sets to ask about. Default: the experiment's questions.int.")


class NeighbourOptions(Options):
    neighbour_frames: float = option(3000.0, "Add neighbours until they have so many frames.", 0)
    max_neighbours: int = option(40, "Largest neighbour set, the pdf itself included.", 1, 10_000)


class FoldOptions(Options):
    folds: int = option(5, "Folds of the cross-validation.", 2, 100)
    fold_by: str = option("utterance", "What stays in one fold.", choices=("utterance", "speaker"))


class SharingOptions(Options):
    sharing: str = option(
        "optimised",
        "Sharing weights: by cross-validation, or the controls W=0 (none) and W=1 (full).",
        choices=("optimised", "none", "full"),
    )
    separate_weights: bool = option(
        True, "Give variances and mixture weights their own sharing weights. False is the paper."
    )
    growth_steps: int = option(10, "Most steps of the growth transform.", 1, 1_000_000)
    min_gaussian_occupancy: float = option(10.0, "With less data, a Gaussian stays as it is.", 0)


class NrdsOptions(SharingOptions, FoldOptions, NeighbourOptions, TreeOptions, RunOptions):
    num_iters: int = option(1, "Rounds of accumulation and update.", 1, 1000)
    occupancies: str = option(
        "", "Rspecifier of Posteriors to use instead of alignments; may hold JOB. Keeps the tree."
    )


class ScoringOptions(Options):
    skip_scoring: bool = option(False, "Write lattices only.")
    local_score: bool = option(True, "Score with the recipe's local/score.sh, if there is one.")
    scoring_opts: str = option("", "Options for local/score.sh.")
    min_lmwt: int = option(7, "Lowest LM weight of the built-in scoring.", 1, 1000)
    max_lmwt: int = option(17, "Highest LM weight of the built-in scoring.", 1, 1000)
    word_ins_penalty: str = option("0.0,0.5,1.0", "Word penalties of the built-in scoring.")


class InputOptions(Options):
    transform_dir: str = option("", "Directory of fMLLR transforms (trans.N) for a SAT model.")


class RescoreOptions(ScoringOptions, InputOptions, RunOptions):
    old_acoustic_share: float = option(
        0.0, "Share of the old acoustic score to keep; the new model has the rest.", 0, 1
    )


class RefineTreeOptions(TreeOptions, RunOptions):
    pass


class AccumulateOptions(OutputOptions):
    soft: bool = option(False, "The labels are Posteriors over transition-ids, not alignments.")


class AccNrdsOptions(FoldOptions, AccumulateOptions):
    utt2spk: str = option("", "The speaker of each utterance, for --fold-by speaker.")


class EstNrdsOptions(SharingOptions, OutputOptions):
    pass


class EstNrdsSingleOptions(EstNrdsOptions, NeighbourOptions):
    pass


class LatticeOutputOptions(Options):
    write_compact: bool = option(True, "Write compact lattices, not plain ones.")


class RescoreLatticeOptions(LatticeOutputOptions):
    old_acoustic_scale: float = option(0.0, "Add the old acoustic costs, times this.")
