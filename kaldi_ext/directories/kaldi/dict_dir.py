"""Kaldi's dictionary directory, and names for the phones of a model that comes without them."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_map, read_symbols, write_lines
from kaldi_ext.lexicon.positions import SUFFIXES, base_name, has_word_positions

log = logging.getLogger("kaldi_ext")


def phone_names(graph_dir: Path, phones: Sequence[int]) -> dict[int, str]:
    """The phones' names in `phones.txt`, or else numbers with any known word positions.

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
        if not names[phone].endswith(name.removeprefix(base_name(name))):
            log.warning("%s disagrees with %s on phone %d, and is not used", table, boundary, phone)
            return numbered
    return {phone: names[phone] for phone in phones}


def _positional_names(path: Path, phones: Sequence[int]) -> dict[int, str]:
    """Names with word positions, which prepare_lang.sh numbers in the order of `_SUFFIXES`."""
    positions = read_map(path)
    suffixes = {"nonword": "", **SUFFIXES}
    order = list(suffixes)
    names = {}
    base = 0
    previous = len(order)
    for phone in phones:
        position = positions.get(str(phone))
        if position not in suffixes:
            raise KaldiExtError(f"{path} has no word position for the phone {phone}")
        if order.index(position) <= previous:
            base += 1
        previous = order.index(position)
        names[phone] = f"p{base}{suffixes[position]}"
    return names


def write_phone_table(path: Path, names: Mapping[int, str]) -> None:
    """Write a table with each phone in all word positions, as prepare_lang.sh wants it.

    It numbers its disambiguation symbols on from `#0`.
    """
    bases = dict.fromkeys(base_name(name) for name in names.values())
    placed = [base + suffix for base in bases for suffix in SUFFIXES.values()]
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
    """Write a dict directory of words and their phones. The lowest silence phone is optional."""
    bases = {phone: base_name(name) for phone, name in names.items()}
    silent = dict.fromkeys(bases[phone] for phone in sorted(silence_phones))
    spoken = dict.fromkeys(base for base in bases.values() if base not in silent)
    lines = {" ".join([word, *(bases[phone] for phone in phones)]) for word, phones in entries}
    directory.mkdir()
    write_lines(directory / "lexicon.txt", sorted(lines))
    write_lines(directory / "silence_phones.txt", silent)
    write_lines(directory / "optional_silence.txt", list(silent)[:1])
    write_lines(directory / "nonsilence_phones.txt", spoken)
    write_lines(directory / "extra_questions.txt", [" ".join(silent), " ".join(spoken)])
