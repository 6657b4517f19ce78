"""Running an nnet3 network on whole utterances in PyTorch, as training needs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.models.nnet3 import FEATURES, Nnet
from kaldi_ext.nnet3.components import MATRIX_FIELD
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.torch_operations import TorchOperations

Tensors = Mapping[tuple[str, str], Tensor]  # as `Parameters`


@contextmanager
def single_threaded() -> Iterator[None]:
    """One thread for each operation, so that callers can work on utterances side by side.

    That is quicker on such small matrices, and stays so when other work shares the cores.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


class ChainNetwork(Computation):
    """Gives one row of pdf scores for every `subsampling` frames."""

    def __init__(self, nnet: Nnet, subsampling: int) -> None:
        super().__init__(nnet, subsampling, TorchOperations())
        self._left = max(0, *(-span.first for span in self.input_spans.values()))
        self._right = max(0, *(span.last for span in self.input_spans.values()))

    @property
    def trainable(self) -> list[str]:
        """The components with weights that Kaldi trains, from the input up."""
        used = (node.component for node in self.nnet.nodes.values() if node.component)
        kinds = {name: self.nnet.components[name].kind for name in used}
        return [name for name, kind in kinds.items() if kind in MATRIX_FIELD]

    def __call__(
        self, utterances: Sequence[Inputs], parameters: Tensors | None = None
    ) -> list[Tensor]:
        """(outputs, pdfs) for each utterance, with `parameters` in place of the network's own.

        The utterances run as one sequence, each with its edge frames repeated as context.
        """
        lengths = [self.num_outputs(len(inputs[FEATURES])) for inputs in utterances]
        gap = self.num_outputs(self._left + self._right + 1) - 1
        starts = offsets_of([length + gap for length in lengths])
        duration = (starts[-1] - gap - 1) * self.subsampling  # from the first output to the last
        values = {}
        for name, (first, last, step) in self.input_spans.items():
            pieces = []
            for inputs, length in zip(utterances, lengths, strict=True):
                times = np.arange((length + gap) * self.subsampling) - self._left
                pieces.append(inputs[name].take(times, axis=0, mode="clip"))
            rows = slice(self._left + first, self._left + duration + last + 1, step)
            values[name] = np.concatenate(pieces)[rows, None]
        scores = self.forward(values, duration, parameters or {})[:, 0]
        sizes = [size for length in lengths for size in (length, gap)]
        return list(scores.split(sizes[:-1])[::2])

    def scores(self, inputs: Inputs, parameters: Tensors | None = None) -> Floats:
        """(outputs, pdfs) of one utterance, with no gradient."""
        with torch.no_grad():
            return self([inputs], parameters)[0].numpy()
