"""The fewest word errors on any path of a lattice. No rescoring can make fewer."""

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_ext.arrays import Ints, compiled, offsets_of
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.types.lattice import FINAL, Lattice

_NOT_IN_REFERENCE = -1


def oracle_errors(
    lattice: Lattice, reference: Sequence[str], spellings: Mapping[int, Sequence[str]]
) -> int:
    """A lattice's oracle word errors. `spellings` has each word id's scored words, if any."""
    lattice = sort_lattice(lattice)
    if not lattice.num_states:
        return len(reference)
    numbers = {word: number for number, word in enumerate(reference)}
    on_arcs = [spellings[word] if word else () for word in lattice.word.tolist()]
    spoken = [numbers.get(word, _NOT_IN_REFERENCE) for words in on_arcs for word in words]
    return _fewest_edits(
        lattice.source,
        lattice.target,
        offsets_of([len(words) for words in on_arcs]),
        np.array(spoken, np.int64),
        np.array([numbers[word] for word in reference], np.int64),
        lattice.num_states,
    )


@compiled
def _fewest_edits(
    source: Ints, target: Ints, offsets: Ints, spoken: Ints, reference: Ints, num_states: int
) -> int:
    """The least edit distance of any path. Arc a says spoken[offsets[a] : offsets[a + 1]].

    edits[s, n] is the least distance of a path to state s from the first n words of the reference.
    """
    width = len(reference) + 1
    edits = np.full((num_states + 1, width), np.iinfo(np.int32).max, np.int32)
    edits[0] = np.arange(width)
    for arc in range(len(source)):
        row = edits[source[arc]]
        for word in spoken[offsets[arc] : offsets[arc + 1]]:
            row = _after_word(row, word, reference)
        for n in range(width):
            edits[target[arc], n] = min(edits[target[arc], n], row[n])
    return edits[FINAL, -1]


@compiled
def _after_word(before: Ints, word: int, reference: Ints) -> Ints:
    """The next row of Levenshtein's table."""
    after = np.empty_like(before)
    after[0] = before[0] + 1
    for n in range(1, len(before)):
        paired = before[n - 1] + (word != reference[n - 1])
        inserted = before[n] + 1
        deleted = after[n - 1] + 1
        after[n] = min(paired, inserted, deleted)
    return after
