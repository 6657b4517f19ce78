"""The files and folders in which a model directory states its features."""

import hashlib
from pathlib import Path

from kaldi_ext.directories.chain.copying import is_litter
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.records import read_record

CONFIG_DIR = "conf"  # the options with which the training data's features were computed
FIRST_PASS_DIR = "first_pass"  # beside a tied model, the SAT system that makes its transforms
STOCK_FILES = (
    *("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "full.mat"),
    *(CONFIG_DIR, FIRST_PASS_DIR),
)
NETWORK_DIR = "front_network"  # a chain model, whose bottleneck stands for the stored features
PROJECTION = "projection.mat"  # of a borrowed network's layer, with the other features beside it
BORROWED_RECORD = "borrowed.json"  # in that network's folder
FEATURE_FILES = (*STOCK_FILES, NETWORK_DIR, BORROWED_DIR, PROJECTION)
_UNSUPPORTED_FILES = {
    "raw_trans.1": "fMLLR of raw features",
    "final.fmpe": "an fMPE transform",
    "online_cmvn": "online CMVN",
}


def folder_digest(folder: Path) -> str:
    """The SHA-256 of the files of a borrowed network."""
    total = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        is_hidden = path.name.startswith(".") or is_litter(path.name)
        if path.is_file() and path.name != BORROWED_RECORD and not is_hidden:
            with open(path, "rb") as file:
                total.update(path.relative_to(folder).as_posix().encode())
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def check_borrowed(folder: Path) -> None:
    """Fail if the files of a borrowed network have changed since its record was written."""
    require(folder / BORROWED_RECORD)
    if read_record(folder / BORROWED_RECORD).get("digest") != folder_digest(folder):
        raise KaldiExtError(f"{folder}: its files are not those that the model was trained with")


def refuse_unsupported(directory: Path) -> None:
    """Fail if a file in `directory` stands for a step that no feature chain has."""
    for name, step in _UNSUPPORTED_FILES.items():
        if (directory / name).exists():
            raise KaldiExtError(
                f"{directory / name}: the system's features need {step}, which is not supported"
            )
