"""Mixed precision: matrix products in bfloat16 where the hardware has it, being twice as fast."""

import os

import torch
from torch.nn.utils import parametrize

from kaldi_ext.nnet3.network import quickest_precision

_PRODUCTS = (torch.nn.Linear, torch.nn.Conv1d)
# In bfloat16, PyTorch keeps a kernel for each shape that it has met, and each utterance has its
# own. The usual 1,024 take over a gigabyte. Both variables are read when the first is made.
for _variable in "ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY":
    os.environ.setdefault(_variable, "64")


def has_quick_bfloat16(device: str | torch.device) -> bool:
    if torch.device(device).type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return quickest_precision() == torch.bfloat16


def mixed_precision(device: str | torch.device, is_wanted: bool = True) -> torch.autocast:
    """The context in which a network runs at the quickest precision of its device."""
    is_enabled = is_wanted and has_quick_bfloat16(device)
    return torch.autocast(torch.device(device).type, torch.bfloat16, is_enabled)


def round_matrices(network: torch.nn.Module) -> None:
    """Keep a frozen network's matrices in bfloat16, so that no call has to convert them."""
    for layer in [layer for layer in network.modules() if isinstance(layer, _PRODUCTS)]:
        if parametrize.is_parametrized(layer, "weight"):  # as wav2vec2's weight norm is
            parametrize.remove_parametrizations(layer, "weight")
        layer.weight = torch.nn.Parameter(layer.weight.bfloat16(), requires_grad=False)
