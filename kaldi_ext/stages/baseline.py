"""The baseline of `improve`: the model that made the dev lattices."""

from pathlib import Path
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.files import parent_dir, shared_utterances
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir
from kaldi_ext.experiment.transforms import NO_TRANSFORMS
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_map
from kaldi_ext.options import RescoreOptions
from kaldi_ext.stages.candidates import Trials
from kaldi_ext.stages.rescore import lattice_inputs

_MODEL_FILES = ("final.mdl", "tree", "phones.txt", "num_jobs", *MODEL_LAYOUT.owned)
_FILES_OF_JOBS = ("num_jobs", "ali.*.gz", "trans.[0-9]*")


class Baseline(NamedTuple):
    """obstacle: why the model cannot become `final.mdl`, or nothing.
    transform_dir: the --transform-dir with which it rescores dev.
    made_alignments: whether the alignments have this same model.
    """

    model: ModelDir
    obstacle: str = ""
    transform_dir: str = NO_TRANSFORMS
    made_alignments: bool = False


def find_baseline(trials: Trials) -> Baseline:
    model = ModelDir(parent_dir(trials.dev_decode))
    if model.family != "gmm" or model.record.get("speakers"):
        return Baseline(model, f"{model.path} is no single GMM")
    given = trials.options.transform_dir
    is_adapted = model.is_sat or model.sat_origin or trials.corpus.source.is_sat
    made_alignments = False
    try:
        made_alignments = model.has_same_gmm(trials.corpus.source)
        _ = model.gmm
        options = RescoreOptions(transform_dir=given if is_adapted else "")
        inputs = lattice_inputs(trials.lang, trials.dev_data, trials.dev_decode, model, options)
    except KaldiExtError as error:
        return Baseline(model, str(error), made_alignments=made_alignments)
    return Baseline(model, "", str(inputs.transform_dir or NO_TRANSFORMS), made_alignments)


def caveats_of(trials: Trials, baseline: Baseline) -> list[str]:
    """Sentences on what makes the comparison with the baseline unfair."""
    corpus, caveats = trials.corpus, []
    if shared := shared_utterances(trials.dev_data, corpus.data):
        caveats.append(
            f"{len(shared)} dev utterances are in training too, such as {min(shared)}, which"
            " flatters the larger models."
        )
    elif speakers := {*read_map(trials.dev_data / "utt2spk").values()} & {
        *corpus.speakers.values()
    }:
        caveats.append(
            f"{len(speakers)} dev speakers are in training too, such as {min(speakers)}, which"
            " flatters the larger models if yours will be new speakers."
        )
    if not baseline.made_alignments:
        caveats.append(
            f"The methods start from {corpus.ali_dir}, which has another model than the baseline,"
            f" {baseline.model.path}: rescoring a better system's lattices flatters them."
        )
    if corpus.source.sat_origin:
        caveats.append(corpus.lost_fmllr_note())
    return caveats


def _copy_files(source: Path, patterns: tuple[str, ...], target: Path) -> None:
    for pattern in patterns:
        for path in filter(Path.is_file, source.glob(pattern)):
            copy_file(path, target / path.name)


def copy_model(model: ModelDir, target: Path, alignments: ModelDir | None = None) -> None:
    """Copy a GMM's directory, with the alignments and transforms of `alignments` if given."""
    own_files = tuple(name for name in _MODEL_FILES if name not in _FILES_OF_JOBS)
    _copy_files(model.path, own_files, target)
    _copy_files((alignments or model).path, _FILES_OF_JOBS, target)
    model.copy_pipeline(target)
