"""Running an nnet3 network on whole utterances, each node only at the frames that are needed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.chain.components import MATRIX_FIELD, propagate, time_offsets
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.models.nnet3 import FEATURES, IVECTOR, OUTPUT, Descriptor, Nnet, Node

Tensors = Mapping[tuple[str, str], Tensor]  # as `Parameters`
Inputs = Mapping[str, Floats]  # (frames, dim) for each input node
_MAX_CONTEXT = 1000


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def single_threaded() -> Iterator[None]:
    """One thread for each operation, so that callers can work on utterances side by side.

    That is quicker on such small matrices, and stays so when other work shares the cores.
    """
    with _one_torch_thread(), threadpool_limits(1, user_api="blas"):
        yield


class Span(NamedTuple):
    """A node is needed every `step` frames, from `first` to `last` after the final output."""

    first: int
    last: int
    step: int


class ChainNetwork:
    """Gives one row of pdf scores for every `subsampling` frames."""

    def __init__(self, nnet: Nnet, subsampling: int) -> None:
        self.nnet = nnet
        self.subsampling = subsampling
        self._spans = self._plan()
        self._inputs = [name for name in (FEATURES, IVECTOR) if name in self._spans]
        self._left = max(0, *(-self._spans[name].first for name in self._inputs))
        self._right = max(0, *(self._spans[name].last for name in self._inputs))
        self._fields = {
            name: {field: _as_tensor(value) for field, value in component.fields.items()}
            for name, component in nnet.components.items()
        }

    @property
    def trainable(self) -> list[str]:
        """The components with weights that Kaldi trains, from the input up."""
        used = (node.component for node in self.nnet.nodes.values() if node.component)
        kinds = {name: self.nnet.components[name].kind for name in used}
        return [name for name, kind in kinds.items() if kind in MATRIX_FIELD]

    def _offsets(self, node: Node) -> list[int]:
        return time_offsets(self.nnet.components[node.component]) if node.component else [0]

    def _plan(self) -> dict[str, Span]:
        needed = {OUTPUT: {0}}
        for name, node in reversed(self.nnet.nodes.items()):
            times = {time + offset for time in needed[name] for offset in self._offsets(node)}
            for terms in node.descriptor:
                for term in terms:
                    needed.setdefault(term.node, set()).update(t + term.offset for t in times)
            if not times or max(map(abs, times)) > _MAX_CONTEXT:
                raise KaldiExtError(f"node {name}: its context is empty or far too wide")
        return {
            name: Span(min(times), max(times), self._step(times)) for name, times in needed.items()
        }

    def _step(self, times: set[int]) -> int:
        return math.gcd(self.subsampling, *(time - min(times) for time in times))

    def num_outputs(self, num_frames: int) -> int:
        return -(-num_frames // self.subsampling)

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
        for name in self._inputs:
            pieces = []
            for inputs, length in zip(utterances, lengths, strict=True):
                times = np.arange((length + gap) * self.subsampling) - self._left
                pieces.append(inputs[name].take(times, axis=0, mode="clip"))
            first, last, step = self._spans[name]
            rows = slice(self._left + first, self._left + duration + last + 1, step)
            values[name] = torch.from_numpy(np.concatenate(pieces)[rows, None])
        scores = self._forward(values, duration, parameters or {})[:, 0]
        sizes = [size for length in lengths for size in (length, gap)]
        return list(scores.split(sizes[:-1])[::2])

    def scores(self, inputs: Inputs, parameters: Tensors | None = None) -> Floats:
        """(outputs, pdfs) of one utterance, with no gradient."""
        with torch.no_grad():
            return self([inputs], parameters)[0].numpy()

    def in_chunks(self, inputs: Inputs, parameters: Tensors | None = None) -> Floats:
        """As `scores`, but as Kaldi's decoder runs: a chunk's context has the chunk's i-vector.

        A chunk is a run of outputs with one i-vector. Those of one length run side by side.
        """
        num_outputs = self.num_outputs(len(inputs[FEATURES]))
        ivectors = inputs.get(IVECTOR, inputs[FEATURES][:, :0])[:: self.subsampling]
        starts = np.append(0, 1 + np.flatnonzero(np.diff(ivectors, axis=0).any(axis=1)))
        lengths = np.diff(starts, append=num_outputs)
        outputs = []
        places = []
        for length in np.unique(lengths).tolist():
            firsts = starts[lengths == length]
            duration = (length - 1) * self.subsampling
            values = {}
            for name in self._inputs:
                first, last, step = self._spans[name]
                offsets = np.arange(first, duration + last + 1, step)[:, None]
                times = firsts * self.subsampling + (0 * offsets if name == IVECTOR else offsets)
                values[name] = torch.from_numpy(inputs[name].take(times, axis=0, mode="clip"))
            with torch.no_grad(), _one_torch_thread():
                scores = self._forward(values, duration, parameters or {})
            outputs.append(scores.flatten(0, 1).numpy())
            places.append((np.arange(length)[:, None] + firsts).ravel())
        return np.concatenate(outputs)[np.concatenate(places).argsort()]

    def _forward(self, values: dict[str, Tensor], duration: int, parameters: Tensors) -> Tensor:
        """Each value is (frames, sequences, dim). The outputs span `duration` frames."""
        changed: dict[str, dict[str, Tensor]] = {}
        for (component, field), tensor in parameters.items():
            changed.setdefault(component, {})[field] = tensor
        for name, node in self.nnet.nodes.items():
            span = self._spans[name]
            inputs = {
                offset: self._read(node.descriptor, values, span, offset, duration)
                for offset in self._offsets(node)
            }
            if node.component is None:
                values[name] = inputs[0][..., node.columns] if node.columns else inputs[0]
            else:
                kind = self.nnet.components[node.component].kind
                fields = self._fields[node.component] | changed.get(node.component, {})
                shape = next(iter(inputs.values())).shape[:2]
                rows = {offset: value.flatten(0, 1) for offset, value in inputs.items()}
                values[name] = propagate(kind, fields, rows).unflatten(0, shape)
        return values[OUTPUT]

    def _read(
        self,
        descriptor: Descriptor,
        values: dict[str, Tensor],
        span: Span,
        offset: int,
        duration: int,
    ) -> Tensor:
        """The descriptor's value `offset` frames after each frame of `span`."""
        count = (duration + span.last - span.first) // span.step + 1
        parts = []
        for terms in descriptor:
            total = None
            for term in sorted(terms, key=lambda term: term.scale != 1):  # saves a product
                source = self._spans[term.node]
                first = (span.first + offset + term.offset - source.first) // source.step
                stride = span.step // source.step
                rows = values[term.node]
                if len(rows) != count:
                    rows = rows[first : first + (count - 1) * stride + 1 : stride]
                if total is None:
                    total = rows if term.scale == 1 else rows * term.scale
                else:
                    total = total.add(rows, alpha=term.scale)
            assert total is not None
            parts.append(total)
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)


def _as_tensor(value: Any) -> Any:
    return torch.from_numpy(value) if isinstance(value, np.ndarray) else value
