"""A run of an encoder's transformer blocks, which can be applied and tuned apart from the rest."""

import copy
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import torch
from torch import Tensor

# Gives a block's further arguments for (utterances, frames, dim) rows.
PositionArguments = Callable[[Tensor], dict[str, Tensor]]


def _position_arguments(stack: Any) -> PositionArguments:
    """The relative positions that WavLM and the conformer hand to each block. Others have none."""
    model_type = stack.config.model_type
    if model_type == "wavlm":
        first_attention = stack.layers[0].attention

        def position_bias(rows: Tensor) -> dict[str, Tensor]:
            bias = first_attention.compute_bias(rows.shape[1], rows.shape[1])
            return {"position_bias": bias.repeat(len(rows), 1, 1)}

        return position_bias
    if model_type == "wav2vec2-conformer" and stack.embed_positions is not None:
        embed = stack.embed_positions
        lock = threading.Lock()  # it remembers its last result

        def embeddings(rows: Tensor) -> dict[str, Tensor]:
            with lock:
                return {"relative_position_embeddings": embed(rows)}

        return embeddings
    return lambda rows: {}


class TransformerBlocks(torch.nn.Module):
    """Consecutive blocks of an encoder, or none. Their own dropout is never used."""

    def __init__(self, layers: Iterable[torch.nn.Module], positions: PositionArguments) -> None:
        super().__init__()
        self.layers = torch.nn.ModuleList(layers)
        self._positions = positions

    @classmethod
    def of(cls, stack: Any) -> "TransformerBlocks":
        """All the blocks of an encoder from `transformers`."""
        return cls(stack.layers, _position_arguments(stack))

    def __len__(self) -> int:
        return len(self.layers)

    def between(self, layer: int, top: int) -> "TransformerBlocks":
        """The blocks that lead from one hidden layer to a higher one."""
        return TransformerBlocks(self.layers[layer:top], self._positions)

    def tunable(self) -> "TransformerBlocks":
        """A copy to train, so that the encoder itself stays as it was."""
        return TransformerBlocks(copy.deepcopy(self.layers).requires_grad_(), self._positions)

    def outputs(self, rows: Tensor) -> Iterator[Tensor]:
        """Each block's (utterances, frames, dim) output in turn."""
        positions = self._positions(rows)
        for block in self.layers:
            result = block(rows, attention_mask=None, **positions)
            rows = result[0] if isinstance(result, tuple) else result
            yield rows

    def forward(self, rows: Tensor) -> Tensor:
        return [rows, *self.outputs(rows)][-1]
