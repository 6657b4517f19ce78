"""The units of a chain model: its transition states, each a phone in context.

A unit gives its forward pdf to its first frame, and its self-loop pdf to any further ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.models.transitions import NO_PDF, TransitionModel

EPSILON = -1
SELF_LOOP = -2
_CHAIN_SHAPE = [(0, 1, [0, 1]), (NO_PDF, NO_PDF, [])]


@dataclass(frozen=True, eq=False)
class Units:
    """phones, forward_pdfs, loop_pdfs: (units,).

    of_label: (transition-ids + 1,), the unit that each begins, or EPSILON or SELF_LOOP.
    """

    phones: Ints
    forward_pdfs: Ints
    loop_pdfs: Ints
    of_label: Ints

    @classmethod
    def of(cls, transitions: TransitionModel) -> "Units":
        for phone in transitions.topology.phones:
            if transitions.topology.shape(phone) != _CHAIN_SHAPE:
                raise KaldiExtError(f"not a chain model: phone {phone} has another topology")
        ids = transitions.ids
        of_label = np.where(ids.is_self_loop, SELF_LOOP, ids.tuple_index).astype(np.int32)
        of_label[0] = EPSILON
        phones, _, forward_pdfs, loop_pdfs = np.ascontiguousarray(transitions.tuples.T)
        return cls(phones, forward_pdfs, loop_pdfs, of_label)

    @property
    def num_pdfs(self) -> int:
        return int(max(self.forward_pdfs.max(), self.loop_pdfs.max())) + 1

    @property
    def phone_limit(self) -> int:
        """One more than the highest phone. No phone is 0."""
        return int(self.phones.max()) + 1

    @cached_property
    def base_phones(self) -> Ints:
        """(pdfs,): a number for each pdf's phone. Phones that share pdfs count as one."""
        pdfs = np.concatenate([self.forward_pdfs, self.loop_pdfs])
        phones = self.num_pdfs + np.tile(self.phones, 2)
        size = self.num_pdfs + self.phone_limit
        links = coo_array((np.ones(len(pdfs)), (pdfs, phones)), (size, size))
        _, groups = connected_components(links, directed=False)
        return np.unique(groups[: self.num_pdfs], return_inverse=True)[1]
