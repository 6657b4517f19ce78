"""How the trainers of GMMs keep within --max-gaussians, and follow the amount of speech."""

import logging
from dataclasses import replace
from typing import TypeVar

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.merge import choose_merges, merge_gaussians
from kaldi_ext.options.kaldi import NrdsOptions, RetrainOptions, SoftTyingOptions
from kaldi_ext.training.gmm.output import TrainedGmms
from kaldi_ext.training.gmm.trees import LEAVES_PER_PARENT, RefinedStates
from kaldi_ext.types.gmm import Gmm

log = logging.getLogger("kaldi_ext")
T = TypeVar("T", NrdsOptions, RetrainOptions, SoftTyingOptions)
Sharing = TypeVar("Sharing", NrdsOptions, RetrainOptions)
AMPLE_FRAMES = 600  # for each pdf of the baseline; with fewer, the neighbour sets shrink
OVERSIZE = 1.5  # a tree with this many times the Gaussians, merged down, beats one that just fits


def check_cap(max_gaussians: int | None, num_pdfs: int) -> None:
    if max_gaussians is not None and max_gaussians < num_pdfs:
        raise KaldiExtError(
            f"--max-gaussians is {max_gaussians}, and each of the {num_pdfs} pdfs needs one"
        )


def with_fitting_tree(options: T, baseline: Gmm) -> T:
    """The options, with a number of leaves that suits their cap if they name none."""
    max_gaussians = options.max_gaussians
    if max_gaussians is None:
        return options
    check_cap(max_gaussians, max(baseline.num_pdfs, options.num_leaves or 0))
    if options.num_leaves is not None:
        return options
    growth = min(OVERSIZE * max_gaussians / len(baseline.weights), LEAVES_PER_PARENT)
    return replace(options, num_leaves=min(round(growth * baseline.num_pdfs), max_gaussians))


def with_fitting_neighbours(options: Sharing, states: RefinedStates) -> Sharing:
    """The options, with fewer neighbour frames in scarce speech, to keep unlike pdfs out."""
    frames_per_parent = states.occupancies.sum() / (states.parents.max() + 1)
    share = min(frames_per_parent / AMPLE_FRAMES, 1)
    return options.with_defaults(neighbour_frames=float(round(share * options.neighbour_frames)))


def merge_down(gmms: TrainedGmms, occupancies: Floats, max_gaussians: int | None) -> TrainedGmms:
    """Merge the Gaussians of both models alike, so that they match. occupancies: (pdfs,)."""
    num_gaussians = len(gmms.final.weights)
    if max_gaussians is None or num_gaussians <= max_gaussians:
        return gmms
    log.info("merging %d Gaussians down to %d", num_gaussians, max_gaussians)
    numbers = choose_merges(gmms.final, occupancies, max_gaussians)
    unadapted = None if gmms.unadapted is None else merge_gaussians(gmms.unadapted, numbers)
    return TrainedGmms(merge_gaussians(gmms.final, numbers), unadapted)
