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
    usual = asdict(Orthography())
    is_valid = all(type(value) is type(usual.get(name)) for name, value in record.items())
    letters = record.get("letters", {})
    if not is_valid or not all(isinstance(sounds, str) for sounds in letters.values()):
        raise KaldiExtError(f"{path} is not as train-nnet wrote it: copy the model again")
    table = {typed: tuple(sounds.split()) for typed, sounds in letters.items()}
    return replace(Orthography(**record), letters=table)
