"""The options of the commands on a Kaldi experiment."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaldi_ext.options.base import Options, option, unless_given

# An rspecifier. A program may also give the Path of a table, or an array for each utterance.
Table = str | Path | Mapping[str, Any]
_NEIGHBOUR_FRAMES = (
    "Add neighbours until they have so many frames. Unless set, stages lower it for scarce speech."
)


class ProcessorOptions(Options):
    nj: int | None = option(None, "Most processors to use. Default: all cores.", 1)


class LauncherOptions(ProcessorOptions):
    cmd: str = option("", "Job launcher, such as 'slurm.pl --mem 4G'. Default: local processes.")


class RunOptions(LauncherOptions):
    stage: int = option(0, "Resume an interrupted run at this step, or the first unfinished one.")


class OutputOptions(Options):
    binary: bool = option(True, "Write binary files, not text.")


class TreeOptions(Options):
    num_leaves: int | None = option(
        None, "Most pdfs in the refined tree; 0 keeps the tree. Default: set by the data.", 0
    )
    min_leaf_frames: float = option(30.0, "Fewest frames on either side of a split.", 1)
    questions: str = option("", "Phone sets to ask about. Default: the experiment's questions.int.")


class SizeOptions(Options):
    max_gaussians: int | None = option(None, "Merge GMMs down to so many. Default: no limit.", 1)


class NeighbourOptions(Options):
    neighbour_frames: float = option(unless_given(3000.0), _NEIGHBOUR_FRAMES, 0)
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


class NrdsOptions(
    SizeOptions, SharingOptions, FoldOptions, NeighbourOptions, TreeOptions, RunOptions
):
    num_iters: int = option(1, "Rounds of accumulation and update.", 1, 1000)
    num_starts: int = option(
        1, "Join so many mixtures in each pdf: the baseline's, and others from random starts.", 1, 8
    )
    seed: int = option(0, "Seed of the random starts.", 0)
    occupancies: str = option(
        "", "Rspecifier of Posteriors to use instead of alignments; may hold JOB. Keeps the tree."
    )


class RetrainOptions(SizeOptions, TreeOptions, RunOptions):
    num_depths: int | None = option(
        None,
        "Average the GMMs of so many depths of the tree. Default: 3, or 1 under a low cap.",
        1,
        8,
    )
    neighbour_frames: float = option(unless_given(1000.0), _NEIGHBOUR_FRAMES, 0)
    duration_power: float = option(
        0.5, "A frame counts for the length of its stay in a pdf, to minus this power.", 0, 1
    )
    seed: int = option(0, "Seed of the random starts.", 0)


class MmiOptions(RunOptions):
    acwt: float = option(0.04, "Acoustic scale. A low one lets more pdfs compete.", 1e-6, 1)
    boost: float = option(0.5, "Added to the scaled score of a wrong phone, at each frame.", 0, 10)
    likelihood_weight: float = option(0.2, "Weight of the likelihood, beside the objective's 1.", 0)
    tau: float = option(25.0, "Frames that hold each Gaussian where it was.", 0.01)


class SweepOptions(Options):
    min_lmwt: int = option(
        unless_given(7), "Lowest LM weight. Unless set, it falls if that helps.", 1, 1000
    )
    max_lmwt: int = option(
        unless_given(17), "Highest LM weight. Unless set, it rises if that helps.", 1, 1000
    )
    word_ins_penalty: str = option("0.0,0.5,1.0", "Word insertion penalties to try.")
    score_by: str = option(
        "auto",
        "Count errors in words or in characters. Auto follows the recipe and its transcripts.",
        choices=("auto", "words", "characters"),
    )


class ScoringOptions(SweepOptions):
    skip_scoring: bool = option(False, "Write lattices only.")
    local_score: bool = option(
        True, "Let the recipe's local/score.sh, if any, score with its own weights and penalties."
    )
    scoring_opts: str = option("", "Options for local/score.sh.")


class CompareOptions(SweepOptions, ProcessorOptions):
    dev_data: str = option("", "Choose each LM weight and penalty on this data directory.")
    dev_name: str = option(
        "", "Name of the dev decode beside each decode. Default: its name, with dev for test."
    )
    json: bool = option(False, "Print JSON, not a table.")
    report: str = option("", "Also write a self-contained HTML report to this file.")
    oracle: bool = option(False, "Add the lowest error rate that each set of lattices allows.")


class TransformOptions(Options):
    transform_dir: str = option(
        "", "Directory of a SAT model's fMLLR transforms (trans.N), or none."
    )


class PriorOptions(Options):
    priors: str = option("", "Kaldi vector of class counts, to replace the priors of training.")


class TableOptions(Options):
    posteriors: Table = option("", "Rspecifier of a network's outputs; may hold JOB.")
    labels: Table = option("", "Rspecifier of discrete labels, a column a stream; may hold JOB.")


class IvectorOptions(Options):
    online_ivector_dir: str = option(
        "", "Chain models: the data's i-vectors. Default: the old decode's, or the recipe's."
    )
    frames_per_chunk: int | None = option(
        None, "Chain models: frames that share an i-vector. Default: the old decode's, or 50.", 1
    )


class FrontEndOptions(Options):
    extractor_dir: str = option(
        "", "Kaldi directories: the i-vector extractor. Default: the recipe's nnet3*/extractor."
    )
    feature_config: str = option(
        "", "Kaldi directories: options of MFCCs, or of fbank if the file's name says so."
    )
    pitch_config: str = option("", "Kaldi directories: options of online pitch, if there is any.")


class BorrowOptions(FrontEndOptions):
    network: str = option(
        "", "Borrow a Vosk, nnet3, wav2vec2 or Whisper network: a folder, or a name on the hub."
    )
    layer: str = option("", "Its hidden layer. Default: chosen on held-out frames.")


class FeatureOptions(IvectorOptions, TransformOptions):
    pass


class ModelFileOptions(Options):
    iter: str = option("", "Use <iter>.mdl of the model directory, and not final.mdl.")
    model: str = option("", "Use this model file, with the features of the model directory.")


class InputOptions(IvectorOptions, PriorOptions, TableOptions, TransformOptions, ModelFileOptions):
    pass


class RescoreOptions(ScoringOptions, InputOptions, RunOptions):
    old_acoustic_share: float = option(
        unless_given(0.0),
        "Share of the old acoustic score to keep. Unless set, the model's own.",
        0,
        1,
    )
    self_adapt: bool = option(
        False, "Adapt a GMM or a chain network to each speaker, on their other utterances."
    )


class DecodeOptions(ScoringOptions, InputOptions, RunOptions):
    nj: int | None = option(None, "Jobs, each with a file of lattices. Default: fill the cores.", 1)
    num_threads: int = option(1, "Threads that search in each job.", 1)
    acwt: float = option(0.083333, "Acoustic scale of the search.", 1e-6)
    beam: float = option(13.0, "Beam of the search.", 0.01)
    lattice_beam: float = option(6.0, "Beam of the lattices.", 0.01)
    max_active: int = option(7000, "Most active states.", 201)


class LabelOptions(Options):
    soft: bool = option(False, "The labels are Posteriors over transition-ids, not alignments.")


class AccumulateOptions(LabelOptions, OutputOptions):
    pass


class AccNrdsOptions(FoldOptions, LabelOptions):
    utt2spk: str = option("", "The speaker of each utterance, for --fold-by speaker.")
    utt2uniq: str = option(
        "",
        "The original of each utterance in the whole training set, so that copies share a fold."
        " By default it is that of the data directory which the features or --utt2spk come from.",
    )


class EstNrdsOptions(SharingOptions, OutputOptions):
    pass


class EstNrdsSingleOptions(EstNrdsOptions, NeighbourOptions):
    pass


class LatticeOutputOptions(Options):
    write_compact: bool = option(True, "Write compact lattices, not plain ones.")


class RescoreLatticeOptions(PriorOptions, LatticeOutputOptions):
    old_acoustic_scale: float = option(0.0, "Add the old acoustic costs, times this.")


class RateOptions(Options):
    nu: float | None = option(None, "Strength of the tying. Default: chosen on held-out counts.", 0)
    reestimate: bool = option(False, "Re-estimate the regulariser's weights, rates and prototypes.")
    tying_iters: int = option(3, "Iterations of the regularised update.", 1, 10_000)
    max_rate: float = option(16.0, "Upper bound on a re-estimated rate, lambda.", 1)


class GmmRateOptions(RateOptions):
    prototype_smoothing: float = option(
        30.0, "GMMs: frames that draw a prototype's variances toward its mixture's average.", 0
    )
    variance_rate: float = option(
        16.0, "GMMs: the rate that variances start with; means have 1.", 1e-3
    )


class RegulariserOptions(RateOptions):
    distance: str = option("kl", "From a row to a prototype.", choices=("kl", "euclidean"))
    membership: str = option(
        "full", "The full mixture, or its maximum approximation.", choices=("full", "max")
    )
    prior_mass: str = option(
        "derived",
        "nu x lambda as derived, or nu / lambda as printed.",
        choices=("derived", "printed"),
    )
    candidates: int = option(
        1, "Nearest prototypes that a row may belong to; 1 is the one it starts with, 0 is all.", 0
    )


class WeightOptions(RegulariserOptions, FoldOptions, TreeOptions, RunOptions):
    prototypes: str = option(
        "parent", "For soft tying: parent (the alignments' tree), monophone, or a model directory."
    )
    weight_floor: float | None = option(
        None,
        "Least weight, as a share of a uniform one. Default: 0.1 if discrete, or 0.01.",
        0,
        0.99,
    )
    max_weights: int = option(0, "Most weights of a row above the floor; 0 is no limit.", 0)
    acoustic_scale: float | None = option(
        None, "Factor on the scores, to suit the usual LM weights. Default: the family's.", 1e-6
    )
    seed: int = option(0, "Seed of the random numbers.", 0)


class SoftTyingOptions(SizeOptions, GmmRateOptions, WeightOptions):
    family: str = option("gmm", "The kind of model.", choices=("gmm", "discrete"))
    states: str | None = option(
        None,
        "Default: refined for GMMs, untied for discrete models.",
        choices=("refined", "untied", "monophone"),
    )
    num_streams: int = option(4, "Streams of a discrete model.", 1, 1000)
    num_labels: int = option(200, "Labels in each stream.", 2, 1_000_000)
    labels: Table = option("", "Rspecifier of your own labels, a column a stream; may hold JOB.")


class EstSoftTyingOptions(GmmRateOptions, OutputOptions):
    parents: str = option("", "parents.int from refine-tree. Default: the model is the prototypes.")
    held_out: str = option("", "More accumulators: nu is chosen on them, then they count too.")
    write_occs: str = option("", "Where to write the count of each pdf.")


class CountOptions(WeightOptions):
    counts: str = option("baum-welch", "State occupancies.", choices=("baum-welch", "viterbi"))
    num_iters: int = option(4, "Passes that train the weights, after one for monophones.", 1, 1000)
    soft_tying: bool = option(False, "Regularise the weights by soft tying in the last pass.")


class NetworkOptions(Options):
    context: int = option(
        unless_given(3), "Frames on each side at the built-in network's input.", 0, 100
    )
    context_step: int = option(unless_given(1), "Distance between those frames.", 1, 10)
    hidden_units: int = option(unless_given(1000), "Units in each hidden layer.", 1, 100_000)
    hidden_layers: int = option(1, "Hidden layers.", 1, 100)
    bottleneck: int = option(unless_given(0), "Rank of the output layer; 0 is full.", 0, 100_000)
    targets: str = option(
        unless_given("phones"), "The network's outputs.", choices=("phones", "phone-states", "pdfs")
    )
    max_minutes: float | None = option(None, "End a network's training early, within this time.", 0)
    epochs: int | None = option(None, "Most epochs. Default: set by the amount of speech.", 1)
    learning_rate: float = option(unless_given(0.003), "Peak learning rate.", 1e-9)
    dropout: float = option(0.0, "Share of hidden units dropped in training.", 0, 0.9)
    input_noise: float = option(0.5, "Noise on standardised inputs in training.", 0)
    network_folds: int = option(
        2, "Extra networks that give posteriors of speech they did not see; 1 is none.", 1, 100
    )

    network_dir: str = option(
        "", "Take the networks of an earlier run on this data, in place of training."
    )


class PosteriorOptions(Options):
    posteriors: Table = option("", "Rspecifier of your own network's outputs; may hold JOB.")
    posterior_kind: str = option(
        "probabilities",
        "What --posteriors hold. Log-likelihoods are scores with the prior already removed.",
        choices=("probabilities", "log-probabilities", "logits", "log-likelihoods"),
    )
    num_classes: int | None = option(
        None, "Width of the posteriors; Posterior archives need it.", 1, 1_000_000
    )
    posterior_subsampling: int | None = option(
        None,
        "Feature frames for each frame of posteriors. Default: found from the lengths.",
        1,
        100,
    )


class RefineTreeOptions(PosteriorOptions, TreeOptions, RunOptions):
    pass


class TiedPosteriorOptions(BorrowOptions, NetworkOptions, PosteriorOptions, CountOptions):
    system: str = option(
        unless_given("triphone"),
        "The paper's systems.",
        choices=("hybrid", "one-state", "three-state", "triphone"),
    )
    clustering: str = option(
        "entropy",
        "The alignments' tree, that tree split on the posteriors, or leaves merged by their data.",
        choices=("baseline", "entropy", "data-driven"),
    )
    priors: str = option("", "Kaldi vector of class counts. Default: the mean posteriors.")
    realign: bool = option(True, "With --network: align the speech again before the last training.")
    word_positions: bool = option(
        False, "With --network: also learn where words begin and end, and split the pdfs by that."
    )
    tuned_blocks: int = option(0, "With --network: the encoder's blocks to tune, up to --layer.", 0)
    tuning_epochs: int | None = option(
        None, "Epochs of that tuning. Default: set by the amount of speech.", 1
    )
    top_n: int = option(128, "Largest posteriors of a frame that train the weights.", 1)


class ConnectionistOptions(Options):
    form: str = option(
        "bayes", "Maximum likelihood, or a discriminative form.", choices=("ml", "bayes", "log")
    )
    epochs: int | None = option(None, "Most epochs. Default: set by the amount of speech.", 1)
    learning_rate: float = option(0.03, "Peak learning rate of the weights.", 1e-9)
    gaussian_learning_rate: float = option(0.01, "That of means and variances; 0 holds them.", 0)
    weight_prior: float = option(
        0.0, "Precision of a Gaussian prior around the starting weights.", 0
    )
    widening: float = option(1.0, "Factor on the variances before discriminative training.", 0.01)
    targets: str = option("viterbi", "Frame labels.", choices=("viterbi", "forward-backward"))


class TiedMixtureOptions(ConnectionistOptions, CountOptions):
    codebook: str = option(
        "pooled", "Where the Gaussians come from.", choices=("pooled", "kmeans", "em")
    )
    num_gaussians: int = option(1000, "Size of the codebook.", 1)
    top_n: int = option(32, "Best Gaussians that count for a frame.", 1)
    export_gaussians: int = option(
        32, "Most Gaussians a pdf in the exported GMM; 0 exports none.", 0
    )


class AdaptOptions(TableOptions, RunOptions):
    model_dir: str = option("", "The speaker-independent model. Default: the alignments'.")
    per_speaker: bool = option(True, "A model for each speaker, or else one for all the speech.")
    nu: float | None = option(None, "Strength of the tying. Default: chosen on held-out counts.", 0)
    move_prototypes: bool = option(True, "GMMs: first move all prototypes by one affine map.")


class ImproveOptions(
    BorrowOptions, IvectorOptions, TransformOptions, SweepOptions, SizeOptions, LauncherOptions
):
    train_ivector_dir: str = option(
        "", "Chain models: the i-vectors of <data>, as against dev's. Default: the recipe's."
    )
    max_minutes: float = option(20.0, "Time budget: methods that do not fit are left out.", 0)
    quick: bool = option(False, "Only retrain-gmm, train-mmi and self-adaptation.")


class ComputePosteriorsOptions(Options):
    classes: str = option("phones", "What to give posteriors of.", choices=("phones", "pdfs"))
