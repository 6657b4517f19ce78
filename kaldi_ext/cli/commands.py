"""The list of commands."""

from typing import NamedTuple

from kaldi_ext import options as o


class Command(NamedTuple):
    """`target` is a function under kaldi_ext, called with the positionals and then the options.

    A positional is `name`, `[name]` if it may be left out, or `name...` for one or more.
    """

    name: str
    target: str
    positionals: str
    options: type[o.Options] | None
    summary: str


_TRAINING = "data lang ali-dir exp-dir"

STAGES = (
    Command(
        "train-nrds",
        "stages.train_nrds.train_nrds",
        _TRAINING,
        o.NrdsOptions,
        "Re-estimate a GMM by nonreciprocal data sharing.",
    ),
    Command(
        "refine-tree",
        "stages.refine_tree.refine_tree",
        _TRAINING,
        o.RefineTreeOptions,
        "Split a tree further, and convert the alignments.",
    ),
    Command(
        "rescore",
        "stages.rescore.rescore",
        "lang data old-decode-dir new-decode-dir",
        o.RescoreOptions,
        "Rescore lattices with the new directory's model.",
    ),
)

TOOLS: tuple[Command, ...] = ()

RUN_JOB = Command(
    "run-job", "experiment.jobs.run_job", "spec number", None, "Run one job of a stage."
)
