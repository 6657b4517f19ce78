"""The baseline of `improve`: the model that made the dev lattices, and whether it stays."""

import logging
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.inputs.transforms import NO_TRANSFORMS
from kaldi_ext.acoustic.registry import MODEL_LAYOUT, family_of
from kaldi_ext.decoding.inputs import lattice_inputs
from kaldi_ext.directories.files import parent_dir, shared_utterances
from kaldi_ext.directories.kaldi.front_end_files import record_feature_config
from kaldi_ext.directories.kaldi.ivector_dirs import as_decoded
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES, NNET3, ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.kaldi import InputOptions, RunOptions
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.steps.improve.trials import Trials

log = logging.getLogger("kaldi_ext")
_MODEL_FILES = ("final.mdl", "tree", "phones.txt", *MODEL_LAYOUT.owned)
_FILES_OF_JOBS = ("num_jobs", "ali.*.gz", "trans.[0-9]*")


class Baseline(NamedTuple):
    """The model that made the dev lattices.

    obstacle: why the model cannot become `final.mdl`, or nothing.
    transform_dir: the --transform-dir with which it rescores dev.
    made_alignments: whether the alignments have this same model.
    """

    model: ModelDir
    obstacle: str = ""
    transform_dir: str = NO_TRANSFORMS
    made_alignments: bool = False


def follows_chain_network(trials: Trials, model: ModelDir) -> bool:
    """Whether the methods are to build on the network of the baseline, `model`.

    A GMM that states the frame rate of the lattices serves where the network cannot be run.
    """
    if model.family != NNET3 or model.transitions.topology.is_plain:
        return False
    source = trials.corpus.source
    if family_of(source).is_kaldi_gmm and (source.path / "frame_subsampling_factor").exists():
        try:
            family_of(model).check_features(
                trials.dev_data, as_decoded(trials.dev_decode, trials.options)
            )
        except KaldiExtError as error:
            log.warning("the methods start from the GMM in %s, since %s", source.path, error)
            return False
    return True


def find_baseline(trials: Trials) -> Baseline:
    corpus = trials.corpus
    model = ModelDir(parent_dir(trials.dev_decode))
    if not family_of(model).is_kaldi_gmm or model.has_speaker_models:
        return Baseline(model, f"{model.path / 'final.mdl'} is no single GMM")
    source = FeatureChain.read(model.path).source
    if source.reads_audio:
        return Baseline(model, f"{model.path} is behind {source.network_name}")
    may_need_fmllr = model.is_sat or model.sat_origin or corpus.feature_chain.has_fmllr
    options = InputOptions(transform_dir=trials.options.transform_dir if may_need_fmllr else "")
    made_alignments = False
    try:
        made_alignments = model.has_same_gmm(corpus.source)
        _ = model.gmm
        if not model.has_tree:
            _check_treeless(model, corpus.source)
        inputs = lattice_inputs(
            corpus.lang, trials.dev_data, trials.dev_decode, model.path, options
        )
    except KaldiExtError as error:
        return Baseline(model, str(error), made_alignments=made_alignments)
    return Baseline(model, "", str(inputs.transform_dir or NO_TRANSFORMS), made_alignments)


def _check_treeless(model: ModelDir, aligned: ModelDir) -> None:
    """Fail unless a baseline without a tree shares the alignments' tree and features.

    pytorch-kaldi leaves a GMM that merely names the transition-ids of its network's lattices.
    """
    same_features = FeatureChain.read(model.path).same_as(FeatureChain.read(aligned.path))
    if not (same_features and model.has_same_tying(aligned)):
        raise KaldiExtError(f"{model.path / 'tree'} is missing")


def overlap_caveats(trials: Trials) -> list[str]:
    """Sentences on what dev shares with the training speech."""
    corpus = trials.corpus
    caveats = []
    if shared := shared_utterances(trials.dev_data, corpus.data):
        caveats.append(
            f"{len(shared)} dev utterances are in training too, such as {min(shared)}, which"
            " flatters the larger models."
        )
    elif speakers := _speakers(trials.dev_data) & _speakers(corpus.data):
        caveats.append(
            f"{len(speakers)} dev speakers are in training too, such as {min(speakers)}, which"
            " flatters the larger models if yours will be new speakers."
        )
    return caveats


def caveats_of(trials: Trials, baseline: Baseline) -> list[str]:
    """Sentences on what makes the comparison with the baseline unfair."""
    corpus = trials.corpus
    caveats = overlap_caveats(trials)
    if not baseline.made_alignments:
        caveats.append(
            f"The methods start from {corpus.ali_dir}, which has another model than the baseline,"
            f" {baseline.model.path}: rescoring a better system's lattices flatters them."
        )
    if corpus.source.sat_origin:
        caveats.append(corpus.lost_fmllr_note())
    return caveats


def _speakers(data: Path) -> set[str]:
    return set(read_map(data / "utt2spk").values())


def can_keep(trials: Trials, baseline: Baseline) -> bool:
    """Whether the baseline may stay as `final.mdl`."""
    cap = trials.options.max_gaussians
    return not baseline.obstacle and (cap is None or len(baseline.model.gmm.weights) <= cap)


def keep_gmm(trials: Trials, baseline: Baseline, best: Path, is_better: bool) -> ModelDir:
    """Make the experiment directory an ordinary model's, and return the model that it copies.

    It is the baseline, unless `best` is better, or the baseline is too large or cannot be used.
    """
    source = trials.corpus.source
    keep_baseline = not is_better and can_keep(trials, baseline)
    kept = baseline.model if keep_baseline else ModelDir(best)
    with_alignments = keep_baseline and baseline.made_alignments and source.is_sat == kept.is_sat

    with open_workspace(trials.exp_dir, MODEL_LAYOUT, [kept.path], RunOptions()) as space:
        own_files = tuple(name for name in _MODEL_FILES if name not in _FILES_OF_JOBS)
        _copy_files(kept.path, own_files, space.out)
        if not kept.has_tree:
            copy_file(source.path / "tree", space.out / "tree")
        _copy_files(source.path if with_alignments else kept.path, _FILES_OF_JOBS, space.out)
        FeatureChain.read(kept.path).write(space.out)
        record_feature_config(trials.corpus.data, space.out)
    trials.rescore_dev(trials.exp_dir, baseline.transform_dir if keep_baseline else "")
    return kept


def keep_network(trials: Trials, network: ModelDir) -> None:
    """Make the experiment directory a copy of the chain model, so that stock Kaldi can use it."""
    names = "final.mdl", "tree", "phones.txt", "cmvn_opts", "frame_subsampling_factor"
    with open_workspace(trials.exp_dir, MODEL_LAYOUT, [network.path], RunOptions()) as space:
        _copy_files(network.path, (*names, *NETWORK_FILES), space.out)


def _copy_files(source: Path, patterns: tuple[str, ...], target: Path) -> None:
    for pattern in patterns:
        for path in filter(Path.is_file, source.glob(pattern)):
            copy_file(path, target / path.name)
