"""Writing a Vosk folder for a model of biphones, around the front end of another model."""

import re
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.vosk.configs import write_decoder_options
from kaldi_ext.formats.streams import copy_file, printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.lexicon.biphones import PLACES, SILENCE_NAME, SILENCE_PHONE, phone_of
from kaldi_ext.lexicon.word_pieces import CONTINUED

NETWORK = "am/final.mdl"
GRAPH = "graph"
_CREDIT = re.compile(r"copyright|licen[cs]e|©", re.IGNORECASE)
_SEARCH = {
    "min-active": "200",
    "max-active": "3000",
    "beam": "11.0",
    "lattice-beam": "2.0",
    "endpoint.silence-phones": str(SILENCE_PHONE),
    "endpoint.rule2.min-trailing-silence": "0.5",
    "endpoint.rule3.min-trailing-silence": "1.0",
    "endpoint.rule4.min-trailing-silence": "2.0",
}


def write_search_options(folder: Path, subsampling: int, acoustic_scale: float) -> None:
    own = {"frame-subsampling-factor": str(subsampling), "acoustic-scale": f"{acoustic_scale:g}"}
    write_decoder_options(folder / "conf/model.conf", own | _SEARCH)


def write_phones(folder: Path, sounds: Sequence[str]) -> None:
    """Write the phone table. sounds: by their numbers from 1."""
    graph = folder / GRAPH
    (graph / "phones").mkdir(parents=True, exist_ok=True)
    names = ["<eps> 0", f"{SILENCE_NAME} {SILENCE_PHONE}"]
    places = [f"{SILENCE_PHONE} nonword"]
    for number, sound in enumerate(sounds, 1):
        for place in PLACES:
            phone = phone_of(number, place)
            stem = sound + CONTINUED if place.is_continued else sound
            names.append(f"{stem}_{place.name[0].upper()} {phone}")
            places.append(f"{phone} {place.name}")
    write_lines(graph / "phones.txt", names)
    write_lines(graph / "phones/word_boundary.int", places)


def write_readme(folder: Path, lines: Sequence[str], donor: ChainDir) -> None:
    """Write a README of `lines` and the donor's name and notices, and copy its licences."""
    name = printable((donor.archive or donor.root).resolve().name)
    credit = [
        f"Its donor is {name}, which gave its features and the start of its hidden layers.",
        "The donor's licence applies to those.",
    ]
    for path in sorted(filter(Path.is_file, donor.root.iterdir())):
        if path.name.upper().startswith("README"):
            credit += filter(_CREDIT.search, path.read_text("utf-8", "replace").splitlines())
        elif path.name.upper().startswith(("LICENSE", "LICENCE", "COPYING", "NOTICE")):
            copy_file(path, folder / path.name)
    write_lines(folder / "README", [*lines, "", *credit])
