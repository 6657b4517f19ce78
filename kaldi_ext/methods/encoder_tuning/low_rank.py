"""Low-rank adaptation (LoRA), after Hu and others: a weight matrix W becomes W + B A.

Only the thin A and B learn. No gradient of W is needed, which saves a third of the arithmetic
and nearly all of the optimiser's work and memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn import functional

_RANK = 32
_SCALE = 2.0  # of B A


class _LowRankLinear(torch.nn.Module):
    """A linear layer with a low-rank change, which starts at zero."""

    def __init__(self, base: torch.nn.Linear) -> None:
        super().__init__()
        self.base = base
        down = torch.nn.Linear(base.in_features, _RANK, bias=False).weight
        self.down = torch.nn.Parameter(down.to(base.weight.device))
        self.up = torch.nn.Parameter(self.down.new_zeros(base.out_features, _RANK))

    @property
    def weight(self) -> Tensor:
        """The changed matrix. WavLM's attention reads it, and does not call the layer."""
        return self.base.weight + _SCALE * self.up @ self.down

    @property
    def bias(self) -> Tensor | None:
        return self.base.bias

    def forward(self, rows: Tensor) -> Tensor:
        thin = _SCALE * functional.linear(rows, self.down)
        return self.base(rows) + functional.linear(thin, self.up)


@contextmanager
def low_rank_changes(network: torch.nn.Module) -> Iterator[list[Tensor]]:
    """Give each linear layer a change, which joins its matrix when the block ends.

    Yields the weights to train: those of the changes, and the network's biases and gains.
    """
    vectors = [weight for weight in network.parameters() if weight.dim() == 1]
    places = [
        (parent, name, _LowRankLinear(layer))
        for parent in network.modules()
        for name, layer in parent.named_children()
        if isinstance(layer, torch.nn.Linear)
    ]
    for parent, name, changed in places:
        setattr(parent, name, changed)
    yield [*vectors, *(thin for _, _, changed in places for thin in (changed.down, changed.up))]
    with torch.no_grad():
        for parent, name, changed in places:
            changed.base.weight.data = changed.weight  # in full precision
            setattr(parent, name, changed.base)
