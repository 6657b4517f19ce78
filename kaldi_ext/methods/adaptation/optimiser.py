"""Gradient descent with momentum, and one step size for each tensor.

Adam would scale each weight's step alone. The rows of pdfs that the speech lacks, whose gradient
is faint but steady, would then move as fast as those that it has evidence for.

A hidden layer's gradient is dominated by a few directions. Its step is whitened, as in the Muon
optimiser, so that the others are learnt too within a few hundred steps.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

_MOMENTUM = 0.9
_POWER_MEMORY = 0.95
_LEAST_SINGULAR_VALUE = 0.002  # as a share of the matrix's norm


class Variable(NamedTuple):
    """A trained tensor. A full step changes its entries by about `rate`, as a root mean square."""

    value: Tensor
    rate: float
    is_whitened: bool = False


def whiten(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought near 1, but for the very small ones."""
    if matrix.shape[0] > matrix.shape[1]:
        return whiten(matrix.T).T
    squares, vectors = torch.linalg.eigh(matrix @ matrix.T)
    floor = _LEAST_SINGULAR_VALUE**2 * squares.sum()
    return (vectors * (squares.clamp(min=0) + floor).rsqrt()) @ vectors.T @ matrix


def _mean_square(tensor: Tensor) -> float:
    return float(torch.linalg.vector_norm(tensor)) ** 2 / tensor.numel()


class Optimiser:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = variables
        self._momenta = [torch.zeros_like(variable.value) for variable in variables]
        self._powers = [0.0] * len(variables)  # running mean squares of the gradients
        self.steps_done = 0

    def step(self, size: float, run: Callable[..., Iterable[Any]]) -> None:
        """Descend by `size` of a full step, and clear the gradients. `run` is as `map`."""
        self.steps_done += 1
        list(run(lambda index: self._update(index, size), range(len(self._variables))))

    @torch.no_grad()
    def _update(self, index: int, size: float) -> None:
        value, rate, is_whitened = self._variables[index]
        gradient = value.grad
        assert gradient is not None
        value.grad = None
        direction = self._momenta[index].lerp_(gradient, 1 - _MOMENTUM)
        self._powers[index] += (1 - _POWER_MEMORY) * (_mean_square(gradient) - self._powers[index])
        power = self._powers[index] / (1 - _POWER_MEMORY**self.steps_done)
        if power == 0:
            return
        if is_whitened:
            direction = whiten(direction.lerp(gradient, 1 - _MOMENTUM))  # Nesterov's look ahead
            power = _mean_square(direction)
        value.sub_(direction, alpha=size * rate / power**0.5)

    def state(self) -> dict[str, Any]:
        """The variables' values, and all else that the next step depends on."""
        state = {"steps": np.array(self.steps_done), "powers": np.array(self._powers)}
        for index, variable in enumerate(self._variables):
            state[f"value{index}"] = variable.value.detach().numpy()
            state[f"momentum{index}"] = self._momenta[index].numpy()
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.steps_done = int(state["steps"])
        self._powers = state["powers"].tolist()
        for index, variable in enumerate(self._variables):
            variable.value.detach().copy_(torch.from_numpy(state[f"value{index}"]))
            self._momenta[index].copy_(torch.from_numpy(state[f"momentum{index}"]))
