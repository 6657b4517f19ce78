"""Running an nnet3 network on whole utterances in PyTorch, as training needs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

import torch
from llvmlite.binding import get_host_cpu_features
from threadpoolctl import threadpool_limits
from torch import Tensor

from kaldi_ext.arrays import Floats
from kaldi_ext.nnet3.components import trainable_components
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.torch_operations import TorchOperations
from kaldi_ext.nnet3.utterances import run_in_a_row
from kaldi_ext.types.nnet3 import Nnet

Tensors = Mapping[tuple[str, str], Tensor]  # as `Parameters`
_ROW_MULTIPLE = 32  # PyTorch compiles a kernel for each shape of a bfloat16 product


@cache
def quickest_precision() -> torch.dtype:
    """The type to train in: bfloat16 if the processor has it, being over twice as fast."""
    has_bfloat16 = get_host_cpu_features().get("avx512bf16")
    return torch.bfloat16 if has_bfloat16 else torch.float32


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
    """A network in PyTorch, with one row of pdf scores for every `subsampling` frames."""

    def __init__(self, nnet: Nnet, subsampling: int) -> None:
        super().__init__(nnet, subsampling, TorchOperations())

    @property
    def trainable(self) -> list[str]:
        """The components with weights that Kaldi trains, from the input up."""
        return trainable_components(self.nnet)

    def __call__(
        self, utterances: Sequence[Inputs], parameters: Tensors | None = None
    ) -> list[Tensor]:
        """Each utterance's (outputs, pdfs) scores, with `parameters` in place of the network's."""
        if self.pads_with_zeros and len(utterances) > 1:
            return [self([inputs], parameters)[0] for inputs in utterances]
        multiple = 1 if self.pads_with_zeros else _ROW_MULTIPLE
        scores, sizes = run_in_a_row(self, utterances, parameters or {}, multiple)
        return list(scores.split(sizes)[::2])

    def scores(self, inputs: Inputs, parameters: Tensors | None = None) -> Floats:
        """One utterance's (outputs, pdfs) scores, with no gradient."""
        with torch.no_grad():
            return self([inputs], parameters)[0].numpy()
