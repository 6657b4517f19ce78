"""What each nnet3 component computes when decoding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kaldi_ext.nnet3.operations import Array, Operations
from kaldi_ext.types.nnet3 import Component, Nnet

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


def trainable_components(nnet: Nnet) -> list[str]:
    """The components with weights that Kaldi trains, from the input up."""
    used = dict.fromkeys(node.component for node in nnet.nodes.values() if node.component)
    return [name for name in used if nnet.components[name].kind in MATRIX_FIELD]


def time_offsets(component: Component) -> list[int]:
    """The frames that a component reads, relative to the one that it writes."""
    if component.kind == "TimeHeightConvolution":
        return sorted({time for time, _ in component.fields["Offsets"]})
    return component.fields.get("TimeOffsets", [0])


def required_time_offsets(component: Component) -> list[int]:
    """The frames that a component needs. A convolution takes zeros for any other missing one."""
    return component.fields.get("RequiredTimeOffsets") or time_offsets(component)


def prepared_fields(component: Component, operations: Operations) -> dict[str, Any]:
    """The fields as `propagate` takes them, with what never changes worked out once."""
    kind, fields = component
    if kind == "BatchNorm":
        scale = fields["TargetRms"] / np.sqrt(fields["StatsVar"].clip(min=0) + fields["Epsilon"])
        fields = {"scale": scale, "shift": -fields["StatsMean"] * scale}
    elif kind == "ScaleAndOffset":
        scale = np.copysign(np.abs(fields["Scales"]).clip(min=_LEAST_SCALE), fields["Scales"])
        fields = {"scale": scale, "shift": fields["Offsets"]}
    return {
        name: operations.from_numpy(value) if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }


def _convolve(inputs: Mapping[int, Array], fields: Fields, operations: Operations) -> Array:
    """A convolution, with zeros as padding. A frame holds all filters of each height in turn."""
    step = fields["HeightSubsampleOut"]
    extent = (fields["HeightOut"] - 1) * step + 1
    margin = max(abs(height) for _, height in fields["Offsets"])
    num_frames = len(next(iter(inputs.values())))
    shape = (num_frames, fields["HeightIn"], fields["NumFiltersIn"])
    padded = {
        time: operations.pad(frames.reshape(shape), margin) for time, frames in inputs.items()
    }
    parts = [
        padded[time][:, margin + height : margin + height + extent : step]
        for time, height in fields["Offsets"]
    ]
    patches = operations.join(parts, 2)
    rows = patches.reshape(-1, patches.shape[2])
    filtered = operations.affine([rows], fields["LinearParams"], fields[BIAS_FIELD])
    return filtered.reshape(num_frames, -1)


def _blocks(frames: Array, width: int) -> Array:
    """Reshape frames to a row for each block. A frame must be a whole number of blocks."""
    return frames.reshape(len(frames) * (frames.shape[1] // width), width)


def _scale_and_shift(frames: Array, fields: Fields, operations: Operations) -> Array:
    """Apply a scale and a shift, which repeat block by block if shorter than a frame."""
    blocks = _blocks(frames, len(fields["scale"]))
    blocks = operations.scale_and_shift(blocks, fields["scale"], fields["shift"])
    return blocks.reshape(frames.shape)


def _normalize(frames: Array, fields: Fields, operations: Operations) -> Array:
    blocks = _blocks(frames, fields.get("BlockDim", frames.shape[1]))
    mean_square = (blocks**2).mean(1)[:, None].clip(min=_LEAST_MEAN_SQUARE)
    blocks = blocks * mean_square**-0.5 * fields.get("TargetRms", 1.0)
    if fields.get("AddLogStddev"):
        blocks = operations.join([blocks, 0.5 * operations.log(mean_square)], 1)
    return blocks.reshape(len(frames), -1)


def propagate(
    kind: str, fields: Fields, inputs: Mapping[int, Array], operations: Operations
) -> Array:
    """A component's output. `inputs` has (frames, dim) for each of its time offsets, in order."""
    if kind == "TimeHeightConvolution":
        return _convolve(inputs, fields, operations)
    if kind in MATRIX_FIELD or kind == "FixedAffine":
        matrix = fields[MATRIX_FIELD.get(kind, "LinearParams")]
        bias = fields.get(BIAS_FIELD, ())
        return operations.affine(list(inputs.values()), matrix, bias if len(bias) else None)
    frames = inputs[0]
    match kind:
        case "RectifiedLinear":
            return operations.relu(frames)
        case "Sigmoid":
            return operations.sigmoid(frames)
        case "Tanh":
            return operations.tanh(frames)
        case "LogSoftmax":
            return operations.log_softmax(frames)
        case "BatchNorm" | "ScaleAndOffset":
            return _scale_and_shift(frames, fields, operations)
        case "Normalize":
            return _normalize(frames, fields, operations)
        case "FixedScale":
            return frames * fields["Scales"]
        case "FixedBias":
            return frames + fields["Bias"]
        case "Permute":
            return frames[:, fields["ColumnMap"]]
        case "Dropout":
            return frames * (1 - fields["DropoutProportion"])
        case "NoOp" | "GeneralDropout" | "SpecAugmentTimeMask":
            return frames
    raise ValueError(f"no rule for the component {kind}")
