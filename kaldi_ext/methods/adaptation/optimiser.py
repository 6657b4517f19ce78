"""Gradient descent with momentum, and one step size for each tensor.

Adam would scale each weight's step alone. The rows of pdfs that the speech lacks, whose gradient
is faint but steady, would then move as fast as those that it has evidence for.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

_MOMENTUM = 0.9
_POWER_MEMORY = 0.95


class Variable(NamedTuple):
    """A full step changes the entries of `value` by about `rate`, as a root mean square."""

    value: Tensor
    rate: float


class Optimiser:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = variables
        self._momenta = [torch.zeros_like(variable.value) for variable in variables]
        self._powers = [0.0] * len(variables)  # running mean squares of the gradients
        self._steps = 0

    def step(self, size: float, run: Callable[..., Iterable[Any]]) -> None:
        """Descend by `size` of a full step, and clear the gradients. `run` is as `map`."""
        self._steps += 1
        list(run(lambda index: self._update(index, size), range(len(self._variables))))

    @torch.no_grad()
    def _update(self, index: int, size: float) -> None:
        value, rate = self._variables[index]
        gradient = value.grad
        assert gradient is not None
        value.grad = None
        self._momenta[index].lerp_(gradient, 1 - _MOMENTUM)
        mean_square = float(gradient.square().mean())
        self._powers[index] += (1 - _POWER_MEMORY) * (mean_square - self._powers[index])
        power = self._powers[index] / (1 - _POWER_MEMORY**self._steps)
        if power > 0:
            value.sub_(self._momenta[index], alpha=size * rate / power**0.5)

    def state(self) -> dict[str, Any]:
        """The variables' values, and all else that the next step depends on."""
        values = [variable.value.detach() for variable in self._variables]
        return {
            "values": values,
            "momenta": self._momenta,
            "powers": self._powers,
            "steps": self._steps,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for variable, value in zip(self._variables, state["values"], strict=True):
            variable.value.detach().copy_(value)
        self._momenta = state["momenta"]
        self._powers = state["powers"]
        self._steps = state["steps"]
