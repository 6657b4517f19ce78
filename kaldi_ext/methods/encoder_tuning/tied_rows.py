"""Softly tied rows of weights, one for each pdf, as a sum of what its groups have learnt.

    row_j = g_1(j) + ... + g_n(j) + looseness_j d_j

Each g is one level of ties, such as the pdf's phone. A rare pdf has little looseness, so it stays
near its groups, while a frequent one can leave them.
"""

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.types.output_layer import OutputTying


class TiedRows(torch.nn.Module):
    """(pdfs, width) rows that start at zero. shared: each level's.  own: each pdf's."""

    looseness: Tensor
    groups: Tensor

    def __init__(self, tying: OutputTying, num_pdfs: int, width: int) -> None:
        super().__init__()
        self.shared = torch.nn.ParameterList(
            torch.zeros(int(groups.max()) + 1, width) for groups in tying.groups
        )
        self.own = torch.nn.Parameter(torch.zeros(num_pdfs, width))
        looseness = np.ones(num_pdfs) if tying.looseness is None else tying.looseness
        self.register_buffer("looseness", torch.tensor(looseness, dtype=torch.float32)[:, None])
        self.register_buffer("groups", torch.tensor(np.array(tying.groups), dtype=torch.int64))

    def forward(self) -> Tensor:
        rows = self.looseness * self.own
        for shared, groups in zip(self.shared, self.groups, strict=True):
            rows = rows + torch.nn.functional.embedding(groups, shared)
        return rows
