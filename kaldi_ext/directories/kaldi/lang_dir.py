"""The sets and lists of phones in a lang directory."""

from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_integer_lines, read_map
from kaldi_ext.lexicon.positions import SUFFIXES
from kaldi_ext.types.transitions import Topology


def read_phone_sets(path: Path, topology: Topology) -> list[list[int]]:
    sets = read_integer_lines(path)
    if unknown := {phone for row in sets for phone in row} - set(topology.phones):
        raise KaldiExtError(f"{path}: the model has no phone {min(unknown)}")
    return sets


def phone_sets(lang: Path, name: str, topology: Topology) -> list[list[int]]:
    """The sets of `phones/<name>.int`, or none if there is no such file."""
    path = lang / "phones" / f"{name}.int"
    return read_phone_sets(path, topology) if path.exists() else []


def base_phones(lang: Path, topology: Topology) -> list[list[int]]:
    """All phones, with the variants of each (word position, stress) together."""
    sets = phone_sets(lang, "sets", topology)
    listed = {phone for row in sets for phone in row}
    return sets + [[phone] for phone in topology.phones if phone not in listed]


def word_positions(lang: Path, topology: Topology) -> Ints:
    """The number of each phone's position in a word, indexed by phone.

    Silences and noises have the position "nonword" wherever they stand. Other indices have -1.
    """
    path = lang / "phones/word_boundary.int"
    names = read_map(path)
    known = ["nonword", *SUFFIXES]
    positions = np.full(topology.phones[-1] + 1, -1)
    for phone in topology.phones:
        if names.get(str(phone)) not in known:
            raise KaldiExtError(f"{path} has no word position for the phone {phone}")
        positions[phone] = known.index(names[str(phone)])
    for silences in phone_sets(lang, "context_indep", topology):
        positions[silences] = known.index("nonword")
    return positions


def phone_list(lang: Path, name: str) -> list[int]:
    """The phones of `phones/<name>.int`."""
    return [phone for row in read_integer_lines(lang / "phones" / f"{name}.int") for phone in row]
