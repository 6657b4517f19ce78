"""What each nnet3 component computes when decoding, in PyTorch."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.models.nnet3 import Component

MATRIX_FIELD = {
    "Affine": "LinearParams",
    "NaturalGradientAffine": "LinearParams",
    "Tdnn": "LinearParams",
    "TimeHeightConvolution": "LinearParams",
    "Linear": "Params",
}  # of each kind that Kaldi trains
BIAS_FIELD = "BiasParams"
_LEAST_MEAN_SQUARE = 2.0**-66
_LEAST_SCALE = 1e-4
Fields = Mapping[str, Any]


def time_offsets(component: Component) -> list[int]:
    """The frames that a component reads, relative to the one that it writes."""
    if component.kind == "TimeHeightConvolution":
        return sorted({time for time, _ in component.fields["Offsets"]})
    return component.fields.get("TimeOffsets", [0])


def _affine(inputs: Sequence[Tensor], matrix: Tensor, bias: Tensor | None) -> Tensor:
    if bias is not None and not len(bias):
        bias = None
    if len(inputs) == 1:
        return functional.linear(inputs[0], matrix, bias)
    return functional.linear(torch.cat(list(inputs), dim=1), matrix, bias)


def _convolve(inputs: Mapping[int, Tensor], fields: Fields) -> Tensor:
    """A frame holds all filters of the lowest height, then of the next. Heights pad with zeros."""
    step = fields["HeightSubsampleOut"]
    extent = (fields["HeightOut"] - 1) * step + 1
    margin = max(abs(height) for _, height in fields["Offsets"])
    shape = (fields["HeightIn"], fields["NumFiltersIn"])
    padded = {
        time: functional.pad(frames.unflatten(1, shape), (0, 0, margin, margin))
        for time, frames in inputs.items()
    }
    patches = [
        padded[time][:, margin + height : margin + height + extent : step]
        for time, height in fields["Offsets"]
    ]
    filtered = functional.linear(torch.cat(patches, 2), fields["LinearParams"], fields[BIAS_FIELD])
    return filtered.flatten(1)


def _scale_and_shift(frames: Tensor, scale: Tensor, shift: Tensor) -> Tensor:
    """Both repeat, block by block, if they are shorter than a frame."""
    blocks = frames.shape[1] // len(scale)
    return torch.addcmul(shift.repeat(blocks), frames, scale.repeat(blocks))


def _batch_norm(frames: Tensor, fields: Fields) -> Tensor:
    scale = fields["TargetRms"] * (fields["StatsVar"].clamp(min=0) + fields["Epsilon"]).rsqrt()
    return _scale_and_shift(frames, scale, -fields["StatsMean"] * scale)


def _normalize(frames: Tensor, fields: Fields) -> Tensor:
    blocks = frames.unflatten(1, (-1, fields.get("BlockDim", frames.shape[1])))
    mean_square = blocks.square().mean(dim=2, keepdim=True).clamp(min=_LEAST_MEAN_SQUARE)
    blocks = blocks * mean_square.rsqrt() * fields.get("TargetRms", 1.0)
    if fields.get("AddLogStddev"):
        blocks = torch.cat([blocks, 0.5 * mean_square.log()], dim=2)
    return blocks.flatten(1)


def propagate(kind: str, fields: Fields, inputs: Mapping[int, Tensor]) -> Tensor:
    """`inputs` has (frames, dim) for each of the component's time offsets, in their order."""
    if kind == "TimeHeightConvolution":
        return _convolve(inputs, fields)
    if kind in MATRIX_FIELD or kind == "FixedAffine":
        matrix = fields[MATRIX_FIELD.get(kind, "LinearParams")]
        return _affine(list(inputs.values()), matrix, fields.get(BIAS_FIELD))
    frames = inputs[0]
    match kind:
        case "RectifiedLinear":
            return frames.relu()
        case "Sigmoid":
            return frames.sigmoid()
        case "Tanh":
            return frames.tanh()
        case "LogSoftmax":
            return frames.log_softmax(dim=1)
        case "BatchNorm":
            return _batch_norm(frames, fields)
        case "Normalize":
            return _normalize(frames, fields)
        case "FixedScale":
            return frames * fields["Scales"]
        case "FixedBias":
            return frames + fields["Bias"]
        case "ScaleAndOffset":
            scales = fields["Scales"]
            scales = scales.abs().clamp(min=_LEAST_SCALE).copysign(scales)
            return _scale_and_shift(frames, scales, fields["Offsets"])
        case "Permute":
            return frames[:, fields["ColumnMap"]]
        case "Dropout":
            return frames * (1 - fields["DropoutProportion"])
        case "NoOp" | "GeneralDropout" | "SpecAugmentTimeMask":
            return frames
    raise ValueError(f"no rule for the component {kind}")
