"""What the trainers of GMMs do to keep within --max-gaussians."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.merge import choose_merges, merge_gaussians
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.options import NrdsOptions, SoftTyingOptions
from kaldi_ext.steps.training.trees import LEAVES_A_PARENT, Refined

log = logging.getLogger("kaldi_ext")
T = TypeVar("T", NrdsOptions, SoftTyingOptions)
OVERSIZE = 1.5  # a tree with this many times the Gaussians, merged down, beats one that just fits


def check_cap(most: int | None, pdfs: int) -> None:
    if most is not None and most < pdfs:
        raise KaldiExtError(f"--max-gaussians is {most}, and each of the {pdfs} pdfs needs one")


def with_fitting_tree(options: T, baseline: Gmm) -> T:
    """The options, with a number of leaves that suits their cap if they name none."""
    if (most := options.max_gaussians) is None:
        return options
    check_cap(most, max(baseline.num_pdfs, options.num_leaves or 0))
    if options.num_leaves is not None:
        return options
    growth = min(OVERSIZE * most / len(baseline.weights), LEAVES_A_PARENT)
    return replace(options, num_leaves=min(round(growth * baseline.num_pdfs), most))


def write_gmms(out: Path, refined: Refined, gmms: dict[str, Gmm], most: int | None) -> Gmm:
    """Write `final.mdl` and any other of `gmms`, which match it and are merged alike."""
    if most is not None and most < (size := len(gmms["final.mdl"].weights)):
        log.info("merging %d Gaussians down to %d", size, most)
        numbers = choose_merges(gmms["final.mdl"], refined.sums[:, 0], most)
        gmms = {name: merge_gaussians(gmm, numbers) for name, gmm in gmms.items()}
    transitions = refined.system.transitions
    for name, gmm in gmms.items():
        write_model(out / name, transitions, gmm)
    return gmms["final.mdl"]
