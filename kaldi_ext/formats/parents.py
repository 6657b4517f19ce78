"""`parents.int`: a line for each pdf of a refined tree, with the pdf that it was split from."""

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines


def read_parents(name: Name, num_pdfs: int | None = None) -> Ints:
    """Each pdf's parent, (pdfs,). Without `num_pdfs`, the file may have any length."""
    rows = read_integer_lines(name)
    size = len(rows) if num_pdfs is None else num_pdfs
    if [row[:-1] for row in rows] != [[pdf] for pdf in range(size)]:
        raise KaldiExtError(f"{name}: expected each of the {size} pdfs, in order, and its parent")
    return np.array([parent for _, parent in rows], np.int64)


def write_parents(name: Name, parents: Ints) -> None:
    write_integer_lines(name, enumerate(parents.tolist()))
