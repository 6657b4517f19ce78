"""Running the nodes of an nnet3 network, each only at the frames that are needed."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.nnet3.components import (
    prepared_fields,
    propagate,
    required_time_offsets,
    time_offsets,
)
from kaldi_ext.nnet3.operations import Array, Operations
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR, OUTPUT, Descriptor, Nnet, Node

Inputs = Mapping[str, Floats]  # (frames, dim) for each input node
_MAX_CONTEXT = 1000


class Span(NamedTuple):
    """The frames of a node: every `step`, from `first` to `last` after the final output."""

    first: int
    last: int
    step: int


class Computation:
    """A plan for running a network, with one row of outputs for every `subsampling` frames."""

    def __init__(self, nnet: Nnet, subsampling: int, operations: Operations) -> None:
        self.nnet = nnet
        self.subsampling = subsampling
        self._operations = operations
        self._spans = self._plan()
        self.input_spans = {
            name: self._spans[name] for name in (FEATURES, IVECTOR) if name in self._spans
        }
        self._fields = {
            node.component: prepared_fields(nnet.components[node.component], operations)
            for node in nnet.nodes.values()
            if node.component
        }
        self._last_read = self._last_read_by_node()
        self._existing = self._existing_frames()

    @property
    def pads_with_zeros(self) -> bool:
        """Whether a convolution sees where the chunk ends, and so chunks cannot be joined."""
        return bool(self._existing)

    def _offsets(self, node: Node) -> list[int]:
        return time_offsets(self.nnet.components[node.component]) if node.component else [0]

    def _required_offsets(self, node: Node) -> list[int]:
        component = self.nnet.components[node.component] if node.component else None
        return required_time_offsets(component) if component else [0]

    def _existing_frames(self) -> dict[str, tuple[float, float]]:
        """The first and last frame that exist for each node that can do without some.

        They count as in a `Span`. Kaldi gives a chunk only the context that the output requires.
        """
        bounds = {FEATURES: (0.0, 0.0), IVECTOR: (-math.inf, math.inf)}  # given no context
        found = {}
        for name, node in self.nnet.nodes.items():
            terms = [term for terms in node.descriptor for term in terms]
            first = max(bounds[term.node][0] - term.offset for term in terms)
            last = min(bounds[term.node][1] - term.offset for term in terms)
            required = self._required_offsets(node)
            bounds[name] = first - min(required), last - max(required)
            if set(required) != set(self._offsets(node)):
                found[name] = first, last
        left, right = max(bounds[OUTPUT][0], 0), max(-bounds[OUTPUT][1], 0)
        return {name: (first - left, last + right) for name, (first, last) in found.items()}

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

    def _last_read_by_node(self) -> dict[str, set[str]]:
        """The values that no later node reads. Freeing them keeps the work in the cache."""
        read_later: set[str] = set()
        last_read = {}
        for name, node in reversed(self.nnet.nodes.items()):
            last_read[name] = node.sources - read_later
            read_later |= last_read[name]
        return last_read

    def num_outputs(self, num_frames: int) -> int:
        return -(-num_frames // self.subsampling)

    def forward(
        self, inputs: Inputs, duration: int, parameters: Mapping[tuple[str, str], Array]
    ) -> Array:
        """Run the network. Each input, and the result, is (frames, sequences, dim).

        The outputs span `duration` frames. `parameters` take the place of the network's own.
        """
        values = {name: self._operations.from_numpy(frames) for name, frames in inputs.items()}
        changed: dict[str, dict[str, Array]] = {}
        for (component, field), array in parameters.items():
            changed.setdefault(component, {})[field] = array
        for name, node in self.nnet.nodes.items():
            read = {
                offset: self._read(node.descriptor, values, self._spans[name], offset, duration)
                for offset in self._offsets(node)
            }
            if name in self._existing:
                read = {t: self._zeroed(name, frames, t, duration) for t, frames in read.items()}
            if node.component is None:
                values[name] = read[0][..., node.columns] if node.columns else read[0]
            else:
                values[name] = self._apply(node.component, read, changed.get(node.component, {}))
            for finished in self._last_read[name]:
                del values[finished]
        return values[OUTPUT]

    def _zeroed(self, name: str, frames: Array, offset: int, duration: int) -> Array:
        """What a node has read at `offset`, with zeros for the frames that do not exist."""
        span = self._spans[name]
        times = span.first + offset + span.step * np.arange(len(frames))
        first, last = self._existing[name]
        exists = (first <= times) & (times <= duration + last)
        return frames * self._operations.from_numpy(exists.astype(np.float32)[:, None, None])

    def _apply(self, component: str, read: dict[int, Array], changed: dict[str, Array]) -> Array:
        kind = self.nnet.components[component].kind
        fields = self._fields[component] | changed
        num_frames, num_sequences, dim = next(iter(read.values())).shape
        rows = {offset: value.reshape(-1, dim) for offset, value in read.items()}
        result = propagate(kind, fields, rows, self._operations)
        return result.reshape(num_frames, num_sequences, -1)

    def _read(
        self,
        descriptor: Descriptor,
        values: dict[str, Array],
        span: Span,
        offset: int,
        duration: int,
    ) -> Array:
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
                    total = self._operations.add(total, rows, term.scale)
            parts.append(total)
        return parts[0] if len(parts) == 1 else self._operations.join(parts, 2)
