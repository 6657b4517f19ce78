"""Kaldi's dictionary directory, and names for the phones of a model that comes without them."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_map, read_symbols, write_lines

log = logging.getLogger("kaldi_ext")
_SUFFIXES = {"nonword": "", "begin": "_B", "end": "_E", "internal": "_I", "singleton": "_S"}
_POSITION = re.compile("_[BEIS]$")


def phone_names(graph_dir: Path, phones: Sequence[int]) -> dict[int, str]:
    """From `phones.txt`. Without it they are numbered, with any word positions that are known.

    Some models ship the `phones.txt` of another. Vosk goes by `word_boundary.int`, and so do we.
    """
    places = graph_dir / "phones/word_boundary.int", graph_dir / "word_boundary.int"
    boundary = next(filter(Path.exists, places), None)
    numbered = _positional_names(boundary, phones) if boundary else {p: f"p{p}" for p in phones}
    table = graph_dir / "phones.txt"
    if not table.exists():
        return numbered
    names = read_symbols(table)
    if missing := set(phones) - names.keys():
        raise KaldiExtError(f"{table} lacks the model's phone {min(missing)}")
    for phone, name in numbered.items():
        if (position := _POSITION.search(name)) and not names[phone].endswith(position[0]):
            log.warning("%s disagrees with %s on phone %d, and is not used", table, boundary, phone)
            return numbered
    return {phone: names[phone] for phone in phones}


def _positional_names(path: Path, phones: Sequence[int]) -> dict[int, str]:
    """prepare_lang.sh numbers the variants of a phone in a row, in the order of `_SUFFIXES`."""
    positions = read_map(path)
    order = list(_SUFFIXES)
    names = {}
    base = 0
    previous = len(order)
    for phone in phones:
        position = positions.get(str(phone))
        if position not in _SUFFIXES:
            raise KaldiExtError(f"{path} has no word position for the phone {phone}")
        if order.index(position) <= previous:
            base += 1
        previous = order.index(position)
        names[phone] = f"p{base}{_SUFFIXES[position]}"
    return names


def has_word_positions(names: Mapping[int, str]) -> bool:
    return any(map(_POSITION.search, names.values()))


def write_phone_table(path: Path, names: Mapping[int, str]) -> None:
    """prepare_lang.sh wants each phone in all places of a word, even those that no model uses.

    It numbers its disambiguation symbols on from `#0`.
    """
    bases = dict.fromkeys(_POSITION.sub("", name) for name in names.values())
    placed = [base + suffix for base in bases for suffix in _SUFFIXES.values() if suffix]
    known = set(names.values())
    lacking = [name for name in placed if name not in known] if has_word_positions(names) else []
    symbols = {0: "<eps>", **names, **dict(enumerate([*lacking, "#0"], max(names) + 1))}
    write_lines(path, (f"{name} {phone}" for phone, name in symbols.items()))


def write_dict_dir(
    directory: Path,
    entries: Iterable[tuple[str, Sequence[int]]],
    names: Mapping[int, str],
    silence_phones: Collection[int],
) -> None:
    """An entry is a word and its phones. The lowest silent phone is the optional one."""
    bases = {phone: _POSITION.sub("", name) for phone, name in names.items()}
    silent = dict.fromkeys(bases[phone] for phone in sorted(silence_phones))
    spoken = dict.fromkeys(base for base in bases.values() if base not in silent)
    lines = {" ".join([word, *(bases[phone] for phone in phones)]) for word, phones in entries}
    directory.mkdir()
    write_lines(directory / "lexicon.txt", sorted(lines))
    write_lines(directory / "silence_phones.txt", silent)
    write_lines(directory / "optional_silence.txt", list(silent)[:1])
    write_lines(directory / "nonsilence_phones.txt", spoken)
    write_lines(directory / "extra_questions.txt", [" ".join(silent), " ".join(spoken)])
