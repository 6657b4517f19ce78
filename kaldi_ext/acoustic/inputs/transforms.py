"""Whether a model needs fMLLR transforms, and where those of a test set are."""

import logging
from contextlib import suppress
from pathlib import Path

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.directories.files import numbered_files, parent_dir
from kaldi_ext.directories.kaldi.feature_files import refuse_unsupported
from kaldi_ext.directories.kaldi.lineage import by_likeness_of_name, tree_origins
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.tables import LATTICE, read_table

log = logging.getLogger("kaldi_ext")

NO_TRANSFORMS = "none"  # as the value of --transform-dir


def named_transforms(model: ModelDir, given: str) -> Path | None:
    """The directory that --transform-dir names. A SAT model cannot go without the option."""
    if given == NO_TRANSFORMS and not Path(given).is_dir():
        return None
    if given:
        refuse_unsupported(Path(given))
        numbered_files(Path(given), "trans.{}")
        return Path(given)
    if model.is_sat or model.sat_origin:
        raise KaldiExtError(_need_of_transforms(model))
    return None


def _need_of_transforms(model: ModelDir) -> str:
    need = "needs fMLLR transforms: name their directory with --transform-dir"
    if model.is_sat:
        return f"{model.path} {need}"
    return (
        f"{model.path} has the tree of the SAT system {model.sat_origin}, and so {need},"
        f" or give it {NO_TRANSFORMS}"
    )


def find_transforms(model: ModelDir, old_dir: Path, given: str) -> Path | None:
    """The transforms with which `model` is to rescore the lattices of `old_dir`, if any."""
    if given:
        return named_transforms(model, given)
    old = ModelDir(parent_dir(old_dir))
    if not model.is_sat and not _is_unmarked_sat(model, old, old_dir):
        return None
    refuse_unsupported(old_dir)
    found: Path | None = old_dir
    if not (old_dir / "trans.1").exists():
        if model.has_speaker_models:
            return model.path  # those of the enrolment
        found = _first_pass(old, old_dir)
    if not found:
        raise KaldiExtError(f"{old_dir / 'trans.1'} is missing, and {_need_of_transforms(model)}")
    numbered_files(found, "trans.{}")
    if not _have_same_features(model, ModelDir(parent_dir(found))):
        raise KaldiExtError(
            f"the transforms in {found} are for other features than those of {model.path}:"
            " name the right ones with --transform-dir"
        )
    if not model.is_sat:
        log.warning(
            "%s has the tree of a system that is decoded with fMLLR, so it gets the transforms of"
            " %s; --transform-dir %s leaves them out",
            model.path,
            found,
            NO_TRANSFORMS,
        )
    elif found != old_dir:
        log.info("%s has no trans.N: taking those of %s, for the same speech", old_dir, found)
    return found


def _have_same_features(first: ModelDir, second: ModelDir) -> bool:
    return FeatureChain.read(first.path).same_as(FeatureChain.read(second.path))


def _have_same_tree(first: ModelDir, second: ModelDir) -> bool:
    if first.has_tree and second.has_tree:
        return first.system.tree == second.system.tree
    return first.has_same_tying(second)


def _is_unmarked_sat(model: ModelDir, old: ModelDir, old_dir: Path) -> bool:
    """Judge a directory without the files of a SAT system by where its tree comes from."""
    if model.record:
        return False
    if model.sat_origin:
        return True
    is_adapted = (old_dir / "trans.1").exists() or (old_dir / "raw_trans.1").exists()
    if not (is_adapted or old.is_sat) or not _have_same_features(model, old):
        return False
    if _have_same_tree(model, old):
        return True
    if not tree_origins(model.path):
        log.warning(
            "nothing shows %s to be a SAT model, so it is scored without the fMLLR of %s;"
            " if it is one, give --transform-dir",
            model.path,
            old_dir,
        )
    return False


def _first_key(decode_dir: Path) -> str | None:
    with suppress(KaldiExtError):
        for key, _ in read_table(decode_dir / "lat.1.gz", LATTICE):
            return key
    return None


def _first_pass(old: ModelDir, old_dir: Path) -> Path | None:
    """A decode of the same speech that has transforms: `lmrescore.sh` leaves them there."""
    key = _first_key(old_dir)
    home = old.sat_origin or old.path
    decodes = [path.parent for path in home.glob("*/trans.1")]
    for directory in by_likeness_of_name(old_dir.name, decodes):
        if key and _first_key(directory) == key:
            return directory
    return None
