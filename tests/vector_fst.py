"""A writer of OpenFst's type `vector`, which the package only reads."""

import numpy as np

from kaldi_ext.arrays import ranges
from kaldi_ext.formats.fst import _properties, _records
from kaldi_ext.formats.fst_header import header_bytes

MUTABLE = 2


def write_vector_fst(path, fst):
    counts = np.diff(fst.offsets)
    starts = 3 * np.arange(fst.num_states) + 4 * fst.offsets[:-1]
    cells = np.zeros(3 * fst.num_states + 4 * len(fst.inputs), "<i4")
    cells[starts] = fst.final_costs.view(np.int32)
    cells[starts + 1] = counts
    cells[ranges(starts + 3, 4 * counts)] = _records(fst).view("<i4")
    properties = _properties(fst) | MUTABLE
    with open(path, "wb") as stream:
        stream.write(header_bytes("vector", properties, fst.start, fst.num_states, len(fst.inputs)))
        stream.write(cells.data)
