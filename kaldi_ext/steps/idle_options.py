"""Warnings of options that were given, and that the other options leave without effect."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.directories.kaldi.decode_dir import RECIPE_SCORER, uses_recipe_scorer
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.kinds import ModelKind, models_at
from kaldi_ext.options import kaldi as o
from kaldi_ext.options.base import Options, option_names

log = logging.getLogger("kaldi_ext")


class Rule(NamedTuple):
    """A rule that, if it `holds`, leaves options without effect. `reason` ends the warning."""

    holds: bool
    names: str
    reason: str


def _names(kind: type[Options]) -> str:
    return " ".join(option_names(kind))


_TREE = _names(o.TreeOptions)
_SPLITTING = "min_leaf_frames questions"
_TYING = f"{_names(o.RegulariserOptions)} prototypes folds"
_POSTERIOR_READING = "posterior_kind num_classes posterior_subsampling"


def _sharing_rules(options: o.SharingOptions) -> Iterator[Rule]:
    reason = f"with --sharing {options.sharing}"
    yield Rule(
        options.sharing != "optimised", "separate_weights growth_steps folds fold_by", reason
    )
    yield Rule(options.sharing == "none", _names(o.NeighbourOptions), reason)


def _nrds_rules(options: o.NrdsOptions) -> Iterator[Rule]:
    yield Rule(options.num_starts == 1, "seed", "with one start")
    yield Rule(bool(options.occupancies), _SPLITTING, "with --occupancies, which keep the tree")
    optimising = "sharing separate_weights growth_steps folds fold_by neighbour_frames"
    yield Rule(options.max_neighbours == 1, optimising, "with --max-neighbours 1")


def _rate_rules(options: o.RateOptions) -> Iterator[Rule]:
    fixed = not options.reestimate
    one_candidate = getattr(options, "candidates", 1) == 1
    yield Rule(fixed, "max_rate prior_mass", "without --reestimate true")
    yield Rule(fixed and one_candidate, "tying_iters", "without --reestimate true")
    yield Rule(one_candidate, "membership", "with --candidates 1")
    yield Rule(options.nu is not None, "folds", "once --nu is given")


def _soft_tying_rules(options: o.SoftTyingOptions) -> Iterator[Rule]:
    is_gmm = options.family == "gmm"
    of_weights = "num_streams num_labels weight_floor max_weights acoustic_scale seed"
    yield Rule(is_gmm, of_weights, "for a GMM: it is for --family discrete")
    yield Rule(not is_gmm, "prototype_smoothing variance_rate", "for a discrete model")
    yield Rule(options.states == "monophone", _TREE, "with --states monophone")
    by_default = not is_gmm and options.states is None and options.num_leaves is None
    is_untied = options.states == "untied" or by_default
    yield Rule(is_untied, "num_leaves min_leaf_frames", "for untied states")
    yield Rule(options.nu is not None, "fold_by", "once --nu is given")
    yield Rule(bool(options.labels), "seed", "with --labels")


def _chooses_nu(options: o.CountOptions) -> bool:
    return options.soft_tying and options.nu is None


def _tied_posterior_rules(options: o.TiedPosteriorOptions) -> Iterator[Rule]:
    network = f"{_names(o.NetworkOptions)} seed"
    is_hybrid = options.system == "hybrid"
    untrained = network.replace("targets ", "") if is_hybrid else network
    yield Rule(
        bool(options.posteriors), untrained, "with --posteriors, since no network is trained"
    )
    training = " ".join(set(network.split()) - {"network_dir", "network_folds", "targets"})
    yield Rule(bool(options.network_dir), training, "with --network-dir")
    yield Rule(options.context == 0, "context_step", "with --context 0")
    yield Rule(not options.tuned_blocks, "tuning_epochs", "without --tuned-blocks")
    system = f"with --system {options.system}"
    yield Rule(options.system != "triphone", f"clustering {_TREE}", system)
    yield Rule(options.clustering == "baseline", _TREE, "with --clustering baseline")
    yield Rule(is_hybrid, f"counts num_iters soft_tying weight_floor max_weights {_TYING}", system)
    is_pdf_hybrid = is_hybrid and options.targets == "pdfs"
    unused = "top_n" if options.network_folds == 1 else "top_n network_folds"
    yield Rule(is_pdf_hybrid, unused, "for a hybrid over pdfs, which trains no weights")
    folds_networks = not (options.posteriors or is_pdf_hybrid) and options.network_folds > 1
    yield Rule(not (folds_networks or _chooses_nu(options)), "fold_by", "since nothing is folded")


def _tied_mixture_rules(options: o.TiedMixtureOptions) -> Iterator[Rule]:
    training = _names(o.ConnectionistOptions).replace("form ", "")
    yield Rule(options.form == "ml", training, "with --form ml")
    exports = options.form == "log" and options.export_gaussians > 0
    yield Rule(exports, "export_gaussians", "with --form log, which is no mixture")
    yield Rule(not options.num_leaves, _SPLITTING, "without --num-leaves")
    yield Rule(not _chooses_nu(options), "fold_by", "since nu is not chosen")


def _rules(options: Options) -> Iterator[Rule]:
    if isinstance(options, o.SharingOptions):
        yield from _sharing_rules(options)
    if isinstance(options, o.NrdsOptions):
        yield from _nrds_rules(options)
    if isinstance(options, o.SoftTyingOptions):
        yield from _soft_tying_rules(options)
    if isinstance(options, o.TiedPosteriorOptions):
        yield from _tied_posterior_rules(options)
    if isinstance(options, o.TiedMixtureOptions):
        yield from _tied_mixture_rules(options)
    if isinstance(options, o.CountOptions):
        yield Rule(not options.soft_tying, _TYING, "without --soft-tying true")
    if isinstance(options, o.RateOptions):
        yield from _rate_rules(options)
    if isinstance(options, o.TreeOptions):
        yield Rule(options.num_leaves == 0, _SPLITTING, "with --num-leaves 0")
    if isinstance(options, o.PosteriorOptions):
        yield Rule(not options.posteriors, _POSTERIOR_READING, "without --posteriors")
    if isinstance(options, o.BorrowOptions):
        borrowing = f"{_names(o.BorrowOptions)} realign word_positions tuned_blocks"
        yield Rule(not options.network, borrowing, "without --network")
        found = models_at(Path(options.network)) if options.network else []
        is_recipe = any(
            model.kind in (ModelKind.KALDI, ModelKind.ACTIVE_GRAMMAR) for model in found
        )
        yield Rule(not is_recipe, _names(o.FrontEndOptions), "since --network has its own")
    if isinstance(options, o.CompareOptions):
        yield Rule(not options.dev_data, "dev_name", "without --dev-data")
    if isinstance(options, o.AccNrdsOptions):
        yield Rule(options.fold_by != "speaker", "utt2spk", "without --fold-by speaker")
    if isinstance(options, o.EstSoftTyingOptions):
        yield Rule(not options.parents, "prototype_smoothing", "without --parents")


def warn_of_idle(options: Options, *more_rules: Rule) -> None:
    """Warn once of each idle option. `more_rules` are those that depend on the inputs."""
    unnamed = set(option_names(type(options)))
    for holds, names, reason in *_rules(options), *more_rules:
        if not holds:
            continue
        for name in sorted(unnamed.intersection(names.split())):
            unnamed.remove(name)
            if options.is_set(name):
                log.warning("--%s has no effect %s", name.replace("_", "-"), reason)


def warn_of_idle_training(options: o.TreeOptions, corpus: Corpus) -> None:
    num_pdfs = corpus.source.transitions.num_pdfs
    num_speakers = len(set(corpus.groups("speaker").values()))
    merges = getattr(options, "clustering", "") == "data-driven"
    is_small = 0 < (options.num_leaves or 0) <= num_pdfs and not merges
    rules = [Rule(is_small, _TREE, f"since the tree has {num_pdfs} pdfs already, and only grows")]
    folds = []
    if isinstance(options, o.FoldOptions):
        if not isinstance(options, o.CountOptions) or _chooses_nu(options):
            folds.append(options.folds)
        if isinstance(options, o.NetworkOptions) and not getattr(options, "posteriors", ""):
            folds.append(options.network_folds)
    if folds:
        reason = (
            f"since {corpus.data / 'utt2spk'} has {num_speakers} speakers for {max(folds)} folds:"
            " utterances are dealt instead"
        )
        rules.append(Rule(num_speakers < max(folds), "fold_by", reason))
    warn_of_idle(options, *rules)


def feature_rules(family: Family) -> Iterator[Rule]:
    yield Rule(not family.runs_chain_network, _names(o.IvectorOptions), "without a chain network")
    yield Rule(not family.takes_fmllr, "transform_dir", "for the features of a network")


def warn_of_idle_decoding(options: o.RescoreOptions | o.DecodeOptions, model: ModelDir) -> None:
    adapts = getattr(options, "self_adapt", False)  # its labels follow the sweep
    sweep = "word_ins_penalty" if adapts else "min_lmwt max_lmwt word_ins_penalty"
    by_recipe = f"since {RECIPE_SCORER} scores: use --scoring-opts, or --local-score false"
    only_old = getattr(options, "old_acoustic_share", 0) == 1
    family = family_of(model)
    warn_of_idle(
        options,
        *feature_rules(family),
        Rule(options.skip_scoring, f"{sweep} score_by scoring_opts", "with --skip-scoring true"),
        Rule(uses_recipe_scorer(options), sweep, by_recipe),
        Rule(not uses_recipe_scorer(options), "scoring_opts", f"without {RECIPE_SCORER}"),
        Rule(
            bool(family.input_table(options)),
            "transform_dir",
            "since no features are read",
        ),
        Rule(only_old, "self_adapt priors", "with --old-acoustic-share 1"),
    )
