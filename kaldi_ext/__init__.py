"""Fewer word errors from a trained Kaldi system, with the same data.

The public API is the names listed here, which docs/api.md describes, and the option classes that
they take. Everything else may change. Modules load on first use, to keep the command line quick.
"""

import importlib
from typing import TYPE_CHECKING

# Editors and type checkers follow these imports. At run time, `_MODULES` stands in for them.
if TYPE_CHECKING:
    from kaldi_ext.errors import KaldiExtError
    from kaldi_ext.estimation.gmm import accumulate_gmm
    from kaldi_ext.features.features import Features
    from kaldi_ext.formats.gmm import read_model, read_stats, write_model, write_stats
    from kaldi_ext.formats.tables import (
        ALIGNMENT,
        LATTICE,
        MATRIX,
        PLAIN_LATTICE,
        POSTERIOR,
        VECTOR,
        read_table,
        write_table,
    )
    from kaldi_ext.formats.transitions import read_transitions, write_transitions
    from kaldi_ext.formats.tree import read_tree, write_tree
    from kaldi_ext.formats.values import read_matrix, read_vector, write_array_file
    from kaldi_ext.lattice.rescore import rescore_lattice
    from kaldi_ext.methods.soft_tying.rows import Regulariser, soft_tie
    from kaldi_ext.options import (
        AdaptOptions,
        CompareOptions,
        DecodeOptions,
        ImproveOptions,
        MmiOptions,
        NrdsOptions,
        PrepareOptions,
        RefineTreeOptions,
        RegulariserOptions,
        RescoreOptions,
        RetrainOptions,
        SoftTyingOptions,
        TiedMixtureOptions,
        TiedPosteriorOptions,
    )
    from kaldi_ext.options.adapt_lm import AdaptLmOptions
    from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
    from kaldi_ext.options.evaluate import EvaluateOptions
    from kaldi_ext.options.train_nnet import TrainNnetOptions
    from kaldi_ext.options.transcribe import TranscribeOptions
    from kaldi_ext.stages.adapt import adapt
    from kaldi_ext.stages.adapt_lm import adapt_lm
    from kaldi_ext.stages.adapt_nnet import adapt_nnet
    from kaldi_ext.stages.compare import compare
    from kaldi_ext.stages.decode import decode
    from kaldi_ext.stages.evaluate import evaluate
    from kaldi_ext.stages.improve import improve
    from kaldi_ext.stages.prepare import prepare
    from kaldi_ext.stages.recover_tree import recover_tree
    from kaldi_ext.stages.refine_tree import refine_tree
    from kaldi_ext.stages.rescore import rescore
    from kaldi_ext.stages.retrain_gmm import retrain_gmm
    from kaldi_ext.stages.train_mmi import train_mmi
    from kaldi_ext.stages.train_nnet import train_nnet
    from kaldi_ext.stages.train_nrds import train_nrds
    from kaldi_ext.stages.train_soft_tying import train_soft_tying
    from kaldi_ext.stages.train_tied_mixture import train_tied_mixture
    from kaldi_ext.stages.train_tied_posterior import train_tied_posterior
    from kaldi_ext.stages.transcribe import transcribe
    from kaldi_ext.types.gmm import Gmm, GmmStats
    from kaldi_ext.types.lattice import Lattice
    from kaldi_ext.types.posterior import Posterior
    from kaldi_ext.types.transitions import TransitionModel
    from kaldi_ext.types.tree import Tree

__all__ = [
    "ALIGNMENT",
    "LATTICE",
    "MATRIX",
    "PLAIN_LATTICE",
    "POSTERIOR",
    "VECTOR",
    "AdaptLmOptions",
    "AdaptNnetOptions",
    "AdaptOptions",
    "CompareOptions",
    "DecodeOptions",
    "EvaluateOptions",
    "Features",
    "Gmm",
    "GmmStats",
    "ImproveOptions",
    "KaldiExtError",
    "Lattice",
    "MmiOptions",
    "NrdsOptions",
    "Posterior",
    "PrepareOptions",
    "RefineTreeOptions",
    "Regulariser",
    "RegulariserOptions",
    "RescoreOptions",
    "RetrainOptions",
    "SoftTyingOptions",
    "TiedMixtureOptions",
    "TiedPosteriorOptions",
    "TrainNnetOptions",
    "TranscribeOptions",
    "TransitionModel",
    "Tree",
    "accumulate_gmm",
    "adapt",
    "adapt_lm",
    "adapt_nnet",
    "compare",
    "decode",
    "evaluate",
    "improve",
    "prepare",
    "read_matrix",
    "read_model",
    "read_stats",
    "read_table",
    "read_transitions",
    "read_tree",
    "read_vector",
    "recover_tree",
    "refine_tree",
    "rescore",
    "rescore_lattice",
    "retrain_gmm",
    "soft_tie",
    "train_mmi",
    "train_nnet",
    "train_nrds",
    "train_soft_tying",
    "train_tied_mixture",
    "train_tied_posterior",
    "transcribe",
    "write_array_file",
    "write_model",
    "write_stats",
    "write_table",
    "write_transitions",
    "write_tree",
]

_MODULES = {
    "errors": "KaldiExtError",
    "options": "AdaptOptions CompareOptions DecodeOptions ImproveOptions NrdsOptions"
    " RefineTreeOptions RegulariserOptions RescoreOptions SoftTyingOptions TiedMixtureOptions"
    " TiedPosteriorOptions MmiOptions RetrainOptions PrepareOptions",
    "options.adapt_nnet": "AdaptNnetOptions",
    "options.adapt_lm": "AdaptLmOptions",
    "options.transcribe": "TranscribeOptions",
    "options.evaluate": "EvaluateOptions",
    "options.train_nnet": "TrainNnetOptions",
    "types.gmm": "Gmm GmmStats",
    "types.lattice": "Lattice",
    "types.posterior": "Posterior",
    "types.transitions": "TransitionModel",
    "types.tree": "Tree",
    "formats.gmm": "read_model write_model read_stats write_stats",
    "formats.transitions": "read_transitions write_transitions",
    "formats.tree": "read_tree write_tree",
    "formats.values": "read_matrix read_vector write_array_file",
    "formats.tables": "read_table write_table ALIGNMENT LATTICE MATRIX"
    " PLAIN_LATTICE POSTERIOR VECTOR",
    "features.features": "Features",
    "estimation.gmm": "accumulate_gmm",
    "methods.soft_tying.rows": "Regulariser soft_tie",
    "lattice.rescore": "rescore_lattice",
    "stages.adapt": "adapt",
    "stages.adapt_nnet": "adapt_nnet",
    "stages.compare": "compare",
    "stages.decode": "decode",
    "stages.adapt_lm": "adapt_lm",
    "stages.transcribe": "transcribe",
    "stages.evaluate": "evaluate",
    "stages.train_nnet": "train_nnet",
    "stages.improve": "improve",
    "stages.prepare": "prepare",
    "stages.recover_tree": "recover_tree",
    "stages.refine_tree": "refine_tree",
    "stages.rescore": "rescore",
    "stages.retrain_gmm": "retrain_gmm",
    "stages.train_mmi": "train_mmi",
    "stages.train_nrds": "train_nrds",
    "stages.train_soft_tying": "train_soft_tying",
    "stages.train_tied_mixture": "train_tied_mixture",
    "stages.train_tied_posterior": "train_tied_posterior",
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names.split()}

# A type checker that saw `__getattr__` would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
