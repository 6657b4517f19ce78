"""compute-feats, compute-likes, convert-lattice and rescore-lattice."""

import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.data_scorer import table_frames
from kaldi_ext.acoustic.inputs.transforms import named_transforms
from kaldi_ext.acoustic.model import AcousticModel, Scorer
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.kaldi.encoder_dir import ENCODER
from kaldi_ext.directories.kaldi.lang_dir import read_phone_sets
from kaldi_ext.directories.kaldi.model_dir import RECORD, ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.estimation.accuracy import class_posteriors
from kaldi_ext.features.posteriors import read_priors
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.nnet3_model import is_nnet3_model
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.tables import (
    LATTICE,
    MATRIX,
    PLAIN_LATTICE,
    open_table,
    read_table,
    write_table,
)
from kaldi_ext.formats.text import read_map, read_script
from kaldi_ext.formats.transitions import read_transitions
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.lattice import rescore
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.options.kaldi import (
    ComputePosteriorsOptions,
    FeatureOptions,
    LatticeOutputOptions,
    PriorOptions,
    RescoreLatticeOptions,
)
from kaldi_ext.steps.idle_options import feature_rules, warn_of_idle
from kaldi_ext.tools.inputs import read_gmm
from kaldi_ext.trees.systems import monophone_states, phones_sharing_pdfs
from kaldi_ext.types.system import System

log = logging.getLogger("kaldi_ext")


def _write_each(source: object, out: Name, results: Iterable[tuple[str, Floats | None]]) -> None:
    """Write the matrices. None stands for an utterance without frames, which is counted."""
    tally = Tally()
    with write_table(out, MATRIX) as write:
        for key, matrix in results:
            if matrix is None:
                tally.skip_missing(key, "frames")
            else:
                tally.done += 1
                write(key, matrix)
        if tally.missing:
            tally.conclude(source)


def _model_dir(name: Name) -> ModelDir:
    """The model directory that is named itself or, as for Kaldi's programs, by `final.mdl`."""
    path = Path(name)
    return ModelDir(path.parent if path.name == "final.mdl" else path)


def compute_feats(
    data: Name, model_dir: Name, out: Name, options: FeatureOptions | None = None
) -> None:
    """Write a table of a data directory's features, as a model sees them."""
    options = options or FeatureOptions()
    model = _model_dir(model_dir)
    family = family_of(model)
    family.check_features(Path(data), options)
    warn_of_idle(options, *feature_rules(family))
    transform_dir = named_transforms(model, options.transform_dir) if family.takes_fmllr else None
    features = family.features(Path(data), transform_dir, 1, options)
    dim = read_feature_dim(model.path / "final.mdl")

    def checked(key: str) -> Floats | None:
        frames = features.get(key)
        if frames is not None and dim not in (None, frames.shape[1]):
            raise KaldiExtError(
                f"{data}: key {key}: the files of {model_dir} give {frames.shape[1]} dimensions,"
                f" and its final.mdl has {dim}: is final.mat missing, or delta_opts wrong?"
            )
        return frames

    if model.family == ENCODER:  # it reads the audio
        keys = sorted(read_map(Path(data, "utt2spk")))
    else:
        keys = sorted(read_script(Path(data, "feats.scp")))
    _write_each(data, out, ((key, checked(key)) for key in keys))


def _is_ours_or_nnet3(model: Path) -> bool:
    return model.with_name(RECORD).exists() or is_nnet3_model(model)


def _load(model: Name, priors: str = "") -> AcousticModel:
    """Load a model from its directory, from the `final.mdl` in one, or from a GMM's file."""
    path = Path(model)
    if path.name == "final.mdl" and path.exists() and _is_ours_or_nnet3(path):
        path = path.parent
    if path.is_dir():
        directory = ModelDir(path)
        if directory.has_speaker_models:
            log.warning(
                "%s: the speaker-independent model is used; `rescore` picks each speaker's", path
            )
        return family_of(directory).load(priors)
    if priors:
        raise KaldiExtError(f"--priors: the GMM {model} has none to replace")
    transitions, gmm = read_gmm(model)
    return AcousticModel(None, Scorer(gmm), transitions)


def _transform(
    acoustic: AcousticModel, inputs: Name, out: Name, function: Callable[[Floats], Floats]
) -> None:
    def results() -> Iterator[tuple[str, Floats | None]]:
        for key, given in read_table(inputs, acoustic.scorer.table_kind):
            with concerning(f"{inputs}: key {key}"):
                result = function(acoustic.frames(given)) if len(given) else None
            yield key, result

    _write_each(inputs, out, results())


def compute_likes(
    model: Name, inputs: Name, out: Name, options: PriorOptions | None = None
) -> None:
    """Write a table of the log-likelihoods of all pdfs."""
    options = options or PriorOptions()
    acoustic = _load(model, options.priors)
    _transform(acoustic, inputs, out, acoustic.emissions.log_likelihoods)


def compute_posteriors(
    model_dir: Name, inputs: Name, out: Name, options: ComputePosteriorsOptions | None = None
) -> None:
    """Write a table of a model's posteriors of phones or pdfs."""
    options = options or ComputePosteriorsOptions()
    model = _model_dir(model_dir)
    acoustic = family_of(model).load()
    num_pdfs = acoustic.emissions.num_pdfs
    counts = model.path / "final.occs"
    if counts.exists():
        priors = read_priors(counts, num_pdfs)
    else:
        log.warning("%s is missing, so all pdfs have the same prior", counts)
        priors = np.full(num_pdfs, 1 / num_pdfs)
    classes = np.arange(len(priors))
    if options.classes == "phones":
        if (path := model.path / "phone_sets.int").exists():
            sets = read_phone_sets(path, model.transitions.topology)
        else:
            sets = phones_sharing_pdfs(model.transitions)
        classes = monophone_states(model.transitions, sets).phones
    _transform(
        acoustic, inputs, out, lambda f: class_posteriors(acoustic.emissions, priors, classes, f)
    )


def convert_lattice(
    old_model: Name,
    new_model: Name,
    new_tree: Name,
    lattices: Name,
    out: Name,
    options: LatticeOutputOptions | None = None,
) -> None:
    """Write lattices with the transition-ids of a new tree."""
    options = options or LatticeOutputOptions()
    old = read_transitions(old_model)
    new = System(read_tree(new_tree), read_transitions(new_model))
    with concerning(f"{new_tree} and {new_model}"):
        new.check()
    converter = Converter(old, new)
    with write_table(out, LATTICE if options.write_compact else PLAIN_LATTICE) as write:
        for key, lattice in read_table(lattices, LATTICE):
            with concerning(f"{lattices}: key {key}"):
                converted = converter.lattice(lattice)
            write(key, converted)


def rescore_lattices(
    model: Name,
    lattices: Name,
    features: Name,
    out: Name,
    options: RescoreLatticeOptions | None = None,
) -> None:
    """Write a table of lattices with new acoustic scores."""
    options = options or RescoreLatticeOptions()
    acoustic = _load(model, options.priors)
    transitions = acoustic.transitions
    tally = Tally()
    with write_table(out, LATTICE if options.write_compact else PLAIN_LATTICE) as write:
        with open_table(features, acoustic.scorer.table_kind) as frames_of:
            for key, lattice in read_table(lattices, LATTICE):
                given = frames_of(key)
                with concerning(f"{lattices} with {features}: key {key}"):
                    lattice = sort_lattice(lattice)
                    length = arc_times(lattice)[1]
                    frames = None
                    if given is not None and len(given):
                        frames = (
                            acoustic.frames(given, length)
                            if acoustic.scorer.table_kind is MATRIX  # features
                            else table_frames(acoustic, key, given, length, tally)
                        )
                    if tally.fits_lattice(key, frames, length, "features") and frames is not None:
                        rescored = rescore.rescore_lattice(
                            lattice,
                            transitions,
                            acoustic.emissions,
                            frames,
                            options.old_acoustic_scale,
                        )
                        write(key, rescored)
        tally.conclude(f"{lattices} with {features}")
