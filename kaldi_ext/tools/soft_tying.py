"""est-soft-tying: `gmm-est` with soft tying."""

import logging

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.gmm import read_stats, write_model
from kaldi_ext.formats.parents import read_parents
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.methods.soft_tying.gmm import auxiliary, choose_gmm_nu, pool_prototypes, soft_tie_gmm
from kaldi_ext.methods.soft_tying.rows import DEFAULT_NU
from kaldi_ext.options.kaldi import EstSoftTyingOptions
from kaldi_ext.steps.idle_options import warn_of_idle
from kaldi_ext.tools.inputs import read_gmm
from kaldi_ext.trees.systems import update_transitions
from kaldi_ext.types.gmm import Gmm, GmmStats

log = logging.getLogger("kaldi_ext")


def _parents_and_prototypes(name: str, gmm: Gmm) -> tuple[Ints, Gmm]:
    """The parent of each pdf, and each parent's first child to stand in for it."""
    numbers = read_parents(name, gmm.num_pdfs)
    _, firsts, parents = np.unique(numbers, return_index=True, return_inverse=True)
    if not np.array_equal(gmm.sizes[firsts][parents], gmm.sizes):
        raise KaldiExtError(f"{name}: pdfs of one parent differ in their number of Gaussians")
    return parents, gmm.select(firsts)


def est_soft_tying(
    model: Name, accs: Name, out: Name, options: EstSoftTyingOptions | None = None
) -> None:
    """Write the GMM that soft tying estimates from GMM accumulators."""
    options = options or EstSoftTyingOptions()
    warn_of_idle(options)
    transitions, gmm = read_gmm(model)
    parents = np.arange(gmm.num_pdfs)
    old = gmm
    if options.parents:
        parents, old = _parents_and_prototypes(options.parents, gmm)

    def read(name: Name) -> GmmStats:
        stats = read_stats(name)
        with concerning(f"{name} with {model}"):
            stats.check_model(gmm)
            if len(stats.transition_counts) != len(transitions.log_probs):
                raise KaldiExtError("the statistics are of another transition model")
        return stats

    def prototypes(moments: Floats) -> Gmm:
        return (
            pool_prototypes(moments, old, parents, options.prototype_smoothing)
            if options.parents
            else old
        )

    stats = read(accs)
    nu = options.nu
    if options.held_out:
        held_out = read(options.held_out)
        if nu is None:
            nu, _ = choose_gmm_nu(
                stats.moments, held_out.moments, prototypes(stats.moments), parents, options
            )
        stats += held_out
    nu = DEFAULT_NU if nu is None else nu
    new = soft_tie_gmm(stats.moments, prototypes(stats.moments), parents, nu, options).gmm
    frames = stats.occupancies.sum()
    gain = (auxiliary(new, stats.moments) - auxiliary(gmm, stats.moments)) / max(frames, 1)
    log.info("nu is %g; the objective gained %.4f a frame over %.0f frames", nu, gain, frames)
    if options.write_occs:
        write_array_file(options.write_occs, single(stats.occupancies), options.binary)
    write_model(out, update_transitions(transitions, stats.transition_counts), new, options.binary)
