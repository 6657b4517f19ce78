"""Fewer word errors from a trained Kaldi system, with the same data.

The public API is the names listed here, which docs/api.md describes, and the option classes that
they take. Everything else may change. Modules load on first use, to keep the command line quick.
"""

import importlib
from typing import Any

_MODULES = {
    "errors": "KaldiExtError",
    "options": "AdaptOptions CompareOptions DecodeOptions ImproveOptions NrdsOptions"
    " RefineTreeOptions RegulariserOptions RescoreOptions SoftTyingOptions TiedMixtureOptions"
    " TiedPosteriorOptions",
    "nnet_options": "AdaptNnetOptions",
    "models.gmm": "Gmm GmmStats",
    "models.lattice": "Lattice",
    "models.posterior": "Posterior",
    "models.transitions": "TransitionModel",
    "models.tree": "Tree",
    "formats.gmm": "read_model write_model read_stats write_stats",
    "formats.transitions": "read_transitions write_transitions",
    "formats.tree": "read_tree write_tree",
    "formats.values": "read_matrix read_vector write_array_file",
    "formats.tables": "read_table write_table ALIGNMENT LATTICE MATRIX"
    " PLAIN_LATTICE POSTERIOR VECTOR",
    "experiment.features": "Features",
    "estimation.gmm": "accumulate_gmm",
    "methods.soft_tying.rows": "Regulariser soft_tie",
    "lattice.rescore": "rescore_lattice",
    "stages.adapt": "adapt",
    "stages.adapt_nnet": "adapt_nnet",
    "stages.compare": "compare",
    "stages.decode": "decode",
    "stages.improve": "improve",
    "stages.refine_tree": "refine_tree",
    "stages.rescore": "rescore",
    "stages.train_nrds": "train_nrds",
    "stages.train_soft_tying": "train_soft_tying",
    "stages.train_tied_mixture": "train_tied_mixture",
    "stages.train_tied_posterior": "train_tied_posterior",
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
