# The public API. Editors and type checkers read this list, and so does `__init__.py` at run time.

from .acoustic.inputs.features import Features as Features
from .corpora.transcript import TimedWord as TimedWord
from .errors import KaldiExtError as KaldiExtError
from .estimation.gmm import accumulate_gmm as accumulate_gmm
from .formats.gmm import (
    read_model as read_model,
    read_stats as read_stats,
    write_model as write_model,
    write_stats as write_stats,
)
from .formats.tables import (
    ALIGNMENT as ALIGNMENT,
    LATTICE as LATTICE,
    MATRIX as MATRIX,
    PLAIN_LATTICE as PLAIN_LATTICE,
    POSTERIOR as POSTERIOR,
    VECTOR as VECTOR,
    read_table as read_table,
    write_table as write_table,
)
from .formats.transitions import (
    read_transitions as read_transitions,
    write_transitions as write_transitions,
)
from .formats.tree import read_tree as read_tree, write_tree as write_tree
from .formats.values import (
    read_matrix as read_matrix,
    read_vector as read_vector,
    write_array_file as write_array_file,
)
from .lattice.rescore import rescore_lattice as rescore_lattice
from .methods.soft_tying.rows import Regulariser as Regulariser, soft_tie as soft_tie
from .options.adapt_lm import AdaptLmOptions as AdaptLmOptions
from .options.adapt_nnet import AdaptNnetOptions as AdaptNnetOptions
from .options.align import AlignOptions as AlignOptions
from .options.evaluate import EvaluateOptions as EvaluateOptions
from .options.kaldi import (
    AccNrdsOptions as AccNrdsOptions,
    AccumulateOptions as AccumulateOptions,
    AdaptOptions as AdaptOptions,
    CompareOptions as CompareOptions,
    ComputePosteriorsOptions as ComputePosteriorsOptions,
    DecodeOptions as DecodeOptions,
    EstNrdsOptions as EstNrdsOptions,
    EstNrdsSingleOptions as EstNrdsSingleOptions,
    EstSoftTyingOptions as EstSoftTyingOptions,
    FeatureOptions as FeatureOptions,
    ImproveOptions as ImproveOptions,
    LatticeOutputOptions as LatticeOutputOptions,
    MmiOptions as MmiOptions,
    NeighbourOptions as NeighbourOptions,
    NrdsOptions as NrdsOptions,
    OutputOptions as OutputOptions,
    PriorOptions as PriorOptions,
    ProcessorOptions as ProcessorOptions,
    RefineTreeOptions as RefineTreeOptions,
    RegulariserOptions as RegulariserOptions,
    RescoreLatticeOptions as RescoreLatticeOptions,
    RescoreOptions as RescoreOptions,
    RetrainOptions as RetrainOptions,
    SoftTyingOptions as SoftTyingOptions,
    TiedMixtureOptions as TiedMixtureOptions,
    TiedPosteriorOptions as TiedPosteriorOptions,
)
from .options.speech import PrepareOptions as PrepareOptions
from .options.train_nnet import TrainNnetOptions as TrainNnetOptions
from .options.transcribe import TranscribeOptions as TranscribeOptions
from .recognition.recogniser import Recogniser as Recogniser
from .stages.adapt import adapt as adapt
from .stages.adapt_lm import adapt_lm as adapt_lm
from .stages.adapt_nnet import adapt_nnet as adapt_nnet
from .stages.align import align as align
from .stages.compare import compare as compare
from .stages.decode import decode as decode
from .stages.evaluate import evaluate as evaluate
from .stages.improve import improve as improve
from .stages.prepare import prepare as prepare
from .stages.recover_tree import recover_tree as recover_tree
from .stages.refine_tree import refine_tree as refine_tree
from .stages.rescore import rescore as rescore
from .stages.retrain_gmm import retrain_gmm as retrain_gmm
from .stages.train_mmi import train_mmi as train_mmi
from .stages.train_nnet import train_nnet as train_nnet
from .stages.train_nrds import train_nrds as train_nrds
from .stages.train_soft_tying import train_soft_tying as train_soft_tying
from .stages.train_tied_mixture import train_tied_mixture as train_tied_mixture
from .stages.train_tied_posterior import train_tied_posterior as train_tied_posterior
from .stages.transcribe import transcribe as transcribe
from .tools.nrds import (
    acc_nrds as acc_nrds,
    est_nrds as est_nrds,
    est_nrds_single as est_nrds_single,
    find_neighbours as find_neighbours,
)
from .tools.recogniser import open_recogniser as open_recogniser
from .tools.scores import (
    compute_feats as compute_feats,
    compute_likes as compute_likes,
    compute_posteriors as compute_posteriors,
    convert_lattice as convert_lattice,
    rescore_lattices as rescore_lattices,
)
from .tools.soft_tying import est_soft_tying as est_soft_tying
from .tools.statistics import acc_gmm as acc_gmm, sum_accs as sum_accs
from .types.gmm import Gmm as Gmm, GmmStats as GmmStats
from .types.lattice import Lattice as Lattice
from .types.posterior import Posterior as Posterior
from .types.transitions import TransitionModel as TransitionModel
from .types.tree import Tree as Tree
