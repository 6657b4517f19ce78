"""The top of a CTC model: its own output layer, whose posteriors become a codebook."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.acoustic.encoder.blocks import TransformerBlocks
from kaldi_ext.acoustic.encoder.hub import HubEncoder
from kaldi_ext.acoustic.encoder.top import EncoderTop, with_time_masks
from kaldi_ext.directories.kaldi.encoder_dir import CTC_TOP
from kaldi_ext.methods.tied_posteriors.ctc_codebook import ctc_events


class CtcTop(EncoderTop):
    """The upper blocks and the CTC head, which give the posteriors of `ctc_events`.

    matrix: (outputs, dim).  bias: (outputs,).  symbols: (outputs,), the symbol that each writes.
    norm_epsilon: that of a layer norm before the head, or 0 if there is none.
    """

    name = CTC_TOP
    matrix: Tensor
    bias: Tensor
    symbols: Tensor
    norm_epsilon: Tensor

    def __init__(self, blocks: TransformerBlocks, stride: int, dim: int) -> None:
        super().__init__(blocks, stride, dim)
        for name in "matrix", "bias", "symbols", "norm_epsilon":
            self.register_buffer(name, torch.zeros(0))

    @classmethod
    @torch.no_grad()
    def of(cls, encoder: HubEncoder, head: torch.nn.Linear, symbols: Sequence[int]) -> "CtcTop":
        """The top with no blocks. The gain and bias of the encoder's last norm join the head."""
        top = cls(encoder.blocks.between(0, 0), 1, encoder.dim)
        top.matrix, top.bias = head.weight.clone(), head.bias.clone()
        top.symbols = torch.tensor(symbols)
        top.norm_epsilon = torch.zeros(1)
        if isinstance(norm := encoder.final_norm, torch.nn.LayerNorm):
            top.bias += top.matrix @ norm.bias.to(top.matrix)
            top.matrix *= norm.weight.to(top.matrix)
            top.norm_epsilon += norm.eps
        return top.to(encoder.device)

    def load_state_dict(self, state: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> Any:
        """Load the weights. The head takes its size from them."""
        for name, _ in list(self.named_buffers(recurse=False)):
            setattr(self, name, torch.empty_like(state[name]))
        return super().load_state_dict(state, *args, **kwargs)

    def with_blocks(self, blocks: TransformerBlocks) -> "CtcTop":
        """The same head on other blocks."""
        top = CtcTop(blocks, self.stride, self.matrix.shape[1])
        top.load_state_dict(blocks.state_dict(prefix="blocks.") | self.head_state())
        return top

    def logits(self, rows: Tensor, noise: torch.Generator | None = None) -> Tensor:
        """The CTC model's (utterances, frames, outputs) logits."""
        return self.head(self.blocks(with_time_masks(rows, noise)))

    def head(self, rows: Tensor) -> Tensor:
        """The (..., outputs) logits of the last block's (..., dim) rows."""
        with torch.autocast(rows.device.type, enabled=False):
            rows = rows.float()
            if self.norm_epsilon:
                rows = functional.layer_norm(rows, rows.shape[-1:], eps=float(self.norm_epsilon))
            return functional.linear(rows, self.matrix, self.bias)

    def posteriors(self, logits: Tensor) -> Tensor:
        """The (..., symbols) posteriors. Outputs that write the same symbol are added up."""
        return logits.softmax(dim=-1) @ functional.one_hot(self.symbols).to(logits)

    def forward(self, rows: Tensor, noise: torch.Generator | None = None) -> Tensor:
        logits = self.logits(rows, noise)
        with torch.autocast(rows.device.type, enabled=False):
            return ctc_events(self.posteriors(logits))
