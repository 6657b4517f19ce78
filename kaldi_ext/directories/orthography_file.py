"""The record of a model's spelling rules, in the top folder of any kind of model."""

from dataclasses import asdict, replace
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.text.orthography import Orthography

ORTHOGRAPHY_FILE = "orthography.json"


def write_orthography(folder: Path, orthography: Orthography) -> None:
    letters = {typed: " ".join(sounds) for typed, sounds in orthography.letters.items()}
    write_record(folder / ORTHOGRAPHY_FILE, asdict(orthography) | {"letters": letters})


def read_orthography(folder: Path) -> Orthography | None:
    """The folder's spelling rules. A model without them follows those of ordinary text."""
    path = folder / ORTHOGRAPHY_FILE
    if not path.exists():
        return None
    record = read_record(path)
    kinds = {name: type(value) for name, value in asdict(Orthography()).items()}
    is_whole = kinds == {name: type(value) for name, value in record.items()}
    if not is_whole or not all(isinstance(x, str) for x in record["letters"].values()):
        raise KaldiExtError(f"{path} is not as train-nnet wrote it: copy the model again")
    letters = {typed: tuple(sounds.split()) for typed, sounds in record["letters"].items()}
    return replace(Orthography(**record), letters=letters)
