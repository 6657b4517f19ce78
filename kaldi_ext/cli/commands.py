"""The list of commands."""

from typing import NamedTuple

from kaldi_ext.options import kaldi as o
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.options.align import AlignOptions
from kaldi_ext.options.base import Options
from kaldi_ext.options.evaluate import EvaluateOptions, InfoOptions
from kaldi_ext.options.speech import PrepareOptions
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.options.transcribe import TranscribeOptions


class Command(NamedTuple):
    """A command. Its `target`, under kaldi_ext, gets the positionals and then the options.

    A positional is `name`, `[name]` if it may be left out, or `name...` for one or more.
    """

    name: str
    target: str
    positionals: str
    options: type[Options] | None
    summary: str
    details: str = ""  # follows the summary in the command's usage


_TRAINING = "data lang ali-dir exp-dir"

STAGES = (
    Command(
        "improve",
        "stages.improve.improve",
        "data lang ali-dir dev-data dev-decode-dir exp-dir",
        o.ImproveOptions,
        "Train the methods, and keep what is best on dev.",
    ),
    Command(
        "retrain-gmm",
        "stages.retrain_gmm.retrain_gmm",
        _TRAINING,
        o.RetrainOptions,
        "Train a GMM anew, on frames shifted in from neighbouring pdfs.",
    ),
    Command(
        "train-mmi",
        "stages.train_mmi.train_mmi",
        _TRAINING,
        o.MmiOptions,
        "Update a GMM discriminatively, without word lattices.",
        "It is no copy of steps/train_mmi.sh. It takes no <denlats>: all pdfs compete, through a"
        " bigram of the alignments' pdfs, so make_denlats.sh is not needed. It makes one update,"
        " not four, and writes only final.mdl. It is boosted by default, and its --boost, --acwt"
        " and --tau have other scales, so do not carry values over. It keeps a SAT model's"
        " final.alimdl and transforms.",
    ),
    Command(
        "train-nrds",
        "stages.train_nrds.train_nrds",
        _TRAINING,
        o.NrdsOptions,
        "Re-estimate a GMM by nonreciprocal data sharing.",
    ),
    Command(
        "train-soft-tying",
        "stages.train_soft_tying.train_soft_tying",
        _TRAINING,
        o.SoftTyingOptions,
        "Train a GMM or a discrete model by soft state-tying.",
    ),
    Command(
        "train-tied-posterior",
        "stages.train_tied_posterior.train_tied_posterior",
        _TRAINING,
        o.TiedPosteriorOptions,
        "Train HMM states as weights over a network's outputs.",
    ),
    Command(
        "train-tied-mixture",
        "stages.train_tied_mixture.train_tied_mixture",
        _TRAINING,
        o.TiedMixtureOptions,
        "Train tied mixtures, discriminatively by default.",
    ),
    Command(
        "adapt",
        "stages.adapt.adapt",
        "enrol-data lang ali-dir exp-dir",
        o.AdaptOptions,
        "Adapt a model to speakers or a domain by soft tying.",
    ),
    Command(
        "adapt-nnet",
        "stages.adapt_nnet.adapt_nnet",
        "model-dir data new-model-dir",
        AdaptNnetOptions,
        "Adapt a Vosk, chain or CTC model to new voices.",
    ),
    Command(
        "adapt-lm",
        "stages.adapt_lm.adapt_lm",
        "model-dir new-model-dir",
        AdaptLmOptions,
        "Teach a Vosk, chain or CTC model new words and text.",
    ),
    Command(
        "train-nnet",
        "stages.train_nnet.train_nnet",
        "donor-model-dir data new-model-dir",
        TrainNnetOptions,
        "Train a Vosk model for a new language.",
    ),
    Command(
        "transcribe",
        "stages.transcribe.transcribe",
        "model-dir audio out-dir",
        TranscribeOptions,
        "Turn recordings into text, subtitles or annotations.",
    ),
    Command(
        "recover-tree",
        "stages.recover_tree.recover_tree",
        "vosk-dir exp-dir",
        o.ProcessorOptions,
        "Write a Vosk model as a Kaldi chain directory, with a tree.",
    ),
    Command(
        "refine-tree",
        "stages.refine_tree.refine_tree",
        _TRAINING,
        o.RefineTreeOptions,
        "Split a tree further, and convert the alignments.",
    ),
    Command(
        "align",
        "stages.align.align",
        "data lang model-dir ali-dir",
        AlignOptions,
        "Align transcripts with any model, as Kaldi's scripts do.",
    ),
    Command(
        "rescore",
        "stages.rescore.rescore",
        "lang data old-decode-dir new-decode-dir",
        o.RescoreOptions,
        "Rescore lattices with the new directory's model.",
    ),
    Command(
        "decode",
        "stages.decode.decode",
        "graph-dir data decode-dir",
        o.DecodeOptions,
        "Run a full search with Kaldi's decoder.",
    ),
    Command(
        "prepare",
        "stages.prepare.prepare",
        "manifest-or-data... out-dir",
        PrepareOptions,
        "Turn speech into a data directory or lhotse manifests.",
    ),
    Command(
        "install-stages",
        "stages.install_stages.install_stages",
        "[recipe-dir]",
        None,
        "Put the stages into a recipe's local/, overwriting nothing.",
    ),
    Command(
        "demo",
        "stages.demo.demo",
        "[work-dir]",
        o.ProcessorOptions,
        "Improve a small built-in Kaldi system, in about a minute.",
    ),
)

TOOLS = (
    Command(
        "compare",
        "stages.compare.print_comparison",
        "lang data decode-dir...",
        o.CompareOptions,
        "Compare word error rates, with significance tests.",
    ),
    Command(
        "evaluate",
        "stages.evaluate.print_evaluation",
        "data model-dir...",
        EvaluateOptions,
        "Score Vosk, Kaldi, Whisper or CTC models on transcribed speech.",
    ),
    Command(
        "info",
        "tools.info.info",
        "model-or-speech [speech]",
        InfoOptions,
        "Describe a model, a tree or speech, and how they fit.",
    ),
    Command(
        "compute-feats",
        "tools.scores.compute_feats",
        "data model-dir feats-wspecifier",
        o.FeatureOptions,
        "Write the features as a model sees them.",
    ),
    Command(
        "compute-likes",
        "tools.scores.compute_likes",
        "model input-rspecifier likes-wspecifier",
        o.PriorOptions,
        "Write the log-likelihoods of all pdfs.",
    ),
    Command(
        "compute-posteriors",
        "tools.scores.compute_posteriors",
        "model-dir input-rspecifier posteriors-wspecifier",
        o.ComputePosteriorsOptions,
        "Write a model's posteriors of phones or pdfs.",
    ),
    Command(
        "convert-lattice",
        "tools.scores.convert_lattice",
        "old-model new-model new-tree lattice-rspecifier lattice-wspecifier",
        o.LatticeOutputOptions,
        "Carry lattices over to a new tree.",
    ),
    Command(
        "rescore-lattice",
        "tools.scores.rescore_lattices",
        "model lattice-rspecifier input-rspecifier lattice-wspecifier",
        o.RescoreLatticeOptions,
        "Give lattices new acoustic scores.",
    ),
    Command(
        "acc-gmm",
        "tools.statistics.acc_gmm",
        "model feats-rspecifier-or-data labels-rspecifier accs-out",
        o.AccumulateOptions,
        "Gather Kaldi's GMM accumulators.",
    ),
    Command(
        "sum-accs",
        "tools.statistics.sum_accs",
        "accs-out accs-in...",
        o.OutputOptions,
        "Add up GMM accumulators, or tables from acc-nrds.",
    ),
    Command(
        "est-soft-tying",
        "tools.soft_tying.est_soft_tying",
        "model accs model-out",
        o.EstSoftTyingOptions,
        "Update a GMM by soft tying, in place of gmm-est.",
    ),
    Command(
        "find-neighbours",
        "tools.nrds.find_neighbours",
        "accs neighbours-out",
        o.NeighbourOptions,
        "Choose the neighbour sets for NRDS.",
    ),
    Command(
        "acc-nrds",
        "tools.nrds.acc_nrds",
        "model neighbours feats-rspecifier-or-data labels-rspecifier stats-wspecifier",
        o.AccNrdsOptions,
        "Gather the cross statistics of NRDS.",
    ),
    Command(
        "est-nrds",
        "tools.nrds.est_nrds",
        "model stats-rspecifier model-out",
        o.EstNrdsOptions,
        "Update a GMM from cross statistics.",
    ),
    Command(
        "est-nrds-single",
        "tools.nrds.est_nrds_single",
        "model model-out fold-accs...",
        o.EstNrdsSingleOptions,
        "NRDS for single Gaussians, from GMM accumulators.",
    ),
)

RUN_JOB = Command("run-job", "runner.jobs.run_job", "spec number", None, "Run one job of a stage.")
