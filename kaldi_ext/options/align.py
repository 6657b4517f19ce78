"""The options of `align`."""

from kaldi_ext.options.base import option
from kaldi_ext.options.kaldi import (
    IvectorOptions,
    PriorOptions,
    RunOptions,
    TableOptions,
)


class AlignOptions(IvectorOptions, PriorOptions, TableOptions, RunOptions):
    nj: int | None = option(None, "Jobs, each with a file of alignments. Default: the cores.", 1)
    transform_dir: str = option(
        "", "A SAT model's fMLLR transforms (trans.N), or none. Default: a GMM estimates them."
    )
    beam: float = option(10.0, "Beam of the search.", 0.01)
    retry_beam: float = option(40.0, "Beam of a second try, if it is wider than --beam.", 0)
    boost_silence: float = option(1.0, "Factor on the likelihood of optional silence.", 1e-6)
    acoustic_scale: float = option(
        0.1, "Factor on the scores. Those of a chain network are already multiplied by 10.", 1e-6
    )
    transition_scale: float = option(1.0, "Scale of the choice among the ways out of a state.", 0)
    self_loop_scale: float | None = option(
        None, "Scale of staying in a state or leaving it. Default: 0.1, or 1 for chain HMMs.", 0
    )
