"""What adaptation learns: changes to a network's weights, which start at zero.

In the output layer they are softly tied. The row of pdf j, with its bias, becomes

    w_j + w_j A + p_phone(j) + d_j

A moves all pdfs, p those of one phone, and the slower d one alone. So a pdf that the speech lacks
still follows its phone, and a phone that it lacks follows all the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from kaldi_ext.methods.adaptation.optimiser import Variable
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.types.nnet3 import Nnet
from kaldi_ext.types.output_layer import OutputTying

Key = tuple[str, str]  # a component and its field


class LearningRates(NamedTuple):
    """Learning rates, as shares of the root mean square of a layer's original weights.

    hidden, bias: of the hidden layers.  shared, group, pdf: of A, p and d.
    untied: of an output layer without ties.
    """

    hidden: float = 0.001
    bias: float = 0.004
    shared: float = 0.0012
    group: float = 0.004
    pdf: float = 0.0012
    untied: float = 0.004


ADAPTING = LearningRates()


def depths_to_try(minutes: float) -> list[str]:
    """The depths of adaptation to compare. A shallow one is tried only when speech is scarce."""
    if minutes < 2:
        return ["output", "upper", "all"]
    return ["upper", "all"] if minutes < 5 else ["all"]


def layers_of(trainable: Sequence[str], depth: str) -> Sequence[str]:
    """The layers that adapt at a depth. `trainable` runs from the input up to the output layer."""
    first = {"output": len(trainable) - 1, "upper": len(trainable) // 2, "all": 0}[depth]
    return trainable[first:]


def _zeros(like: Tensor, shape: Sequence[int]) -> Tensor:
    return like.new_zeros(shape, requires_grad=True)


class ParameterDeltas:
    """Changes to `layers`, of which the last is the output layer, whose pdfs `tying` ties."""

    def __init__(
        self,
        nnet: Nnet,
        layers: Sequence[str],
        tying: OutputTying | None,
        rates: LearningRates = ADAPTING,
    ) -> None:
        self._original: dict[Key, Tensor] = {}
        self._own: dict[Key, Variable] = {}
        for layer in layers:
            kind, fields = nnet.components[layer]
            magnitude = float(fields[MATRIX_FIELD[kind]].std())
            is_output = layer == layers[-1]
            for field in MATRIX_FIELD[kind], BIAS_FIELD:
                if len(fields.get(field, ())):
                    original = torch.from_numpy(fields[field])
                    self._original[layer, field] = original
                    is_whitened = not is_output and field != BIAS_FIELD
                    if is_output:
                        rate = rates.pdf if tying else rates.untied
                    else:
                        rate = rates.hidden if is_whitened else rates.bias
                    change = _zeros(original, original.shape)
                    self._own[layer, field] = Variable(change, rate * magnitude, is_whitened)
        self.variables = list(self._own.values())

        self._tied_keys = [key for key in self._original if tying and key[0] == layers[-1]]
        if tying:
            self._rows = torch.column_stack([self._original[key] for key in self._tied_keys])
            self._tying = tying
            width = self._rows.shape[1]
            self._shared = Variable(_zeros(self._rows, (width, width)), rates.shared / width**0.5)
            self._by_group = [
                Variable(_zeros(self._rows, (groups.max() + 1, width)), rates.group * magnitude)
                for groups in tying.groups
            ]
            self.variables += [self._shared, *self._by_group]

    def _own_change(self, key: Key) -> Tensor:
        change = self._own[key].value
        if key not in self._tied_keys or self._tying.looseness is None:
            return change
        looseness = torch.from_numpy(self._tying.looseness).to(change.dtype)
        return change * looseness.reshape(-1, *[1] * (change.dim() - 1))

    def parameters(self, strength: float = 1.0) -> dict[Key, Tensor]:
        """The original's parameters, moved by `strength` of the changes."""
        deltas = {key: self._own_change(key) for key in self._own}
        if self._tied_keys:
            tied = self._rows @ self._shared.value
            for groups, variable in zip(self._tying.groups, self._by_group, strict=True):
                tied = tied + variable.value[torch.from_numpy(groups)]
            widths = [deltas[key][0].numel() for key in self._tied_keys]
            for key, columns in zip(self._tied_keys, tied.split(widths, dim=1), strict=True):
                deltas[key] = deltas[key] + columns.reshape(deltas[key].shape)
        return {key: self._original[key].add(deltas[key], alpha=strength) for key in deltas}
