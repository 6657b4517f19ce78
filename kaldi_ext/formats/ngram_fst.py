"""OpenFst's type `ngram`, as of Vosk's Gr.fst: a tree of histories, stored in unary bits.

A state's children are the histories that back off to it. No arc stores its target.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.fst_header import header_bytes, read_header
from kaldi_ext.lm.grammar import (
    MAX_ORDER,
    START_STATE,
    UNIGRAM_STATE,
    WordTable,
    grammar_of,
    ngrams_of_states,
)
from kaldi_ext.lm.model import ABSENT, NgramModel, keys_of
from kaldi_ext.types.fst import Arcs, Fst

_PROPERTIES = 0x25A555550001  # OpenFst gives these to every graph of the type
_COUNTS = struct.Struct("<QQQ")  # of states, of word arcs, and of final states


class _Tables(NamedTuple):
    """An n-gram FST's arrays, in file order. Bits are packed; three have a spare last entry."""

    child_bits: Ints
    arc_bits: Ints
    final_bits: Ints
    oldest_words: Ints
    arc_words: Ints
    backoff_costs: Floats
    final_costs: Floats
    arc_costs: Floats


def read_ngram_tables(body: Ints) -> _Tables:
    """An n-gram FST's arrays, as views of the bytes after the header."""
    if len(body) < _COUNTS.size:
        raise KaldiExtError("cut short")
    states, arcs, finals = _COUNTS.unpack(bytes(body[: _COUNTS.size]))
    layout = [("<u8", (bits + 63) // 64) for bits in (2 * states + 1, arcs + states + 1, states)]
    layout += [("<i4", states + 1), ("<i4", arcs)]
    layout += [("<f4", states + 1), ("<f4", finals), ("<f4", arcs + 1)]
    tables = []
    position = _COUNTS.size
    for kind, count in layout:
        end = position + count * np.dtype(kind).itemsize
        if end > len(body):
            raise KaldiExtError("cut short")
        tables.append(body[position:end].view(kind))
        position = end
    return _Tables(*tables)


def _ones(packed: Ints) -> Ints:
    return np.flatnonzero(np.unpackbits(packed.view(np.uint8), bitorder="little"))


def _owners(packed: Ints) -> Ints:
    """Each item's state, from bits: a first zero, then a state's ones and a zero, in turn."""
    ones = _ones(packed)
    return (ones - np.arange(1, len(ones) + 1)).astype(np.int32)


def _packed(bits: Bools) -> bytes:
    return np.packbits(
        np.append(bits, np.zeros(-len(bits) % 64, bool)), bitorder="little"
    ).tobytes()


def _unary(owners: Ints, num_states: int) -> bytes:
    """The packed bits that give each item's state: the inverse of `_owners`."""
    bits = np.zeros(len(owners) + num_states + 1, bool)
    bits[owners + np.arange(len(owners)) + 1] = True
    return _packed(bits)


def _histories(parents: Ints, oldest_words: Ints) -> list[tuple[Ints, Ints]]:
    """For each length, its states and their words. A parent comes before its children."""
    histories = [(np.array([UNIGRAM_STATE]), np.zeros((1, 0), np.int32))]
    while (first := histories[-1][0][-1] + 1) < len(parents):
        previous, rows = histories[-1]
        states = np.arange(first, np.searchsorted(parents, first))
        if not len(states) or len(histories) > MAX_ORDER:
            raise KaldiExtError("its tree of histories is broken")
        newer_words = rows[parents[states] - previous[0]]
        histories.append((states, np.column_stack([oldest_words[states], newer_words])))
    return histories


def _read_states(path: Path) -> tuple[_Tables, Ints, Ints, Floats]:
    """A file's tables, each state's parent, each word arc's source, and the final costs."""
    with open(path, "rb") as stream:
        read_header(stream)
        tables = read_ngram_tables(np.frombuffer(stream.read(), np.uint8))
    num_states = len(tables.oldest_words) - 1
    parents = _owners(tables.child_bits)
    sources = _owners(tables.arc_bits)
    finals = _ones(tables.final_bits)
    sizes = num_states, len(tables.arc_words), len(tables.final_costs)
    states = np.concatenate([parents[1:], sources, finals])
    if (len(parents), len(sources), len(finals)) != sizes or not len(sources):
        raise KaldiExtError("its tree of histories is broken")
    if states.min() < 0 or states.max() >= num_states:
        raise KaldiExtError("its tree of histories is broken")
    final_costs = np.full(num_states, np.inf, np.float32)
    final_costs[finals] = tables.final_costs
    return tables, parents, sources, final_costs


def read_ngram_fst(path: Path, table: WordTable) -> NgramModel:
    with concerning(path):
        tables, parents, sources, final_costs = _read_states(path)
        arcs = sources, table.numbers(tables.arc_words), tables.arc_costs[:-1]
        histories = _histories(
            parents, np.append(np.int32(0), table.numbers(tables.oldest_words[1:-1]))
        )
        return ngrams_of_states(
            table.words, histories, arcs, final_costs, tables.backoff_costs[:-1]
        )


def _targets(parents: Ints, oldest_words: Ints, sources: Ints, words: Ints) -> Ints:
    """The target of each word arc: the longest history that its source's and its word end in."""
    histories = _histories(parents, oldest_words)
    newest_first = np.full((len(parents), len(histories) - 1), ABSENT, np.int32)
    for states, rows in histories:
        newest_first[states, : rows.shape[1]] = rows[:, ::-1]
    keys = keys_of(parents, oldest_words)  # sorted, so a key's place is its state
    targets = np.full(len(words), UNIGRAM_STATE, np.int32)
    arcs = np.arange(len(words))
    for older_words in newest_first.T:  # each round goes one level down the tree
        wanted = keys_of(targets[arcs], words)
        children = np.searchsorted(keys, wanted)
        is_found = (keys.take(children, mode="clip") == wanted) & (words != ABSENT)
        arcs = arcs[is_found]
        targets[arcs] = children[is_found]
        words = older_words[sources[arcs]]
    return targets


def expand_ngram_fst(path: Path) -> Fst:
    """An n-gram FST with its targets worked out. States, arcs and costs are those of OpenFst."""
    with concerning(path):
        tables, parents, sources, final_costs = _read_states(path)
        targets = _targets(parents, tables.oldest_words[:-1], sources, tables.arc_words)
    states = np.arange(1, len(parents), dtype=np.int32)
    epsilons = np.zeros_like(states)
    arcs = Arcs.joined(
        Arcs(states, epsilons, epsilons, tables.backoff_costs[1:-1], parents[1:]),
        Arcs(sources, tables.arc_words, tables.arc_words, tables.arc_costs[:-1], targets),
    )
    return Fst.of_arcs(START_STATE, final_costs, arcs)


def write_ngram_fst(path: Path, model: NgramModel) -> None:
    """Write an n-gram FST. It holds the model's words, and their numbers are its labels."""
    fst, oldest_words = grammar_of(model)
    arcs = fst.arcs
    backoffs = arcs.select(arcs.outputs == 0)
    arcs = arcs.select(arcs.outputs != 0)
    with open(path, "wb") as stream:
        stream.write(
            header_bytes("ngram", _PROPERTIES, START_STATE, fst.num_states, 0, model.words)
        )
        stream.write(_COUNTS.pack(fst.num_states, len(arcs.sources), fst.is_final.sum()))
        stream.write(_unary(np.append(-1, backoffs.targets), fst.num_states))
        stream.write(_unary(arcs.sources, fst.num_states))
        stream.write(_packed(fst.is_final))
        stream.write(np.concatenate([oldest_words, [0], arcs.outputs]).astype("<i4").data)
        costs = [np.inf], backoffs.costs, [0], fst.final_costs[fst.is_final], arcs.costs, [0]
        stream.write(np.concatenate(costs).astype("<f4").data)
