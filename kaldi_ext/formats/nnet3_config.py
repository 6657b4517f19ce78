"""The lines at the head of an nnet3 network, which say how its nodes are joined."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR, OUTPUT, Descriptor, Node, Term


def _split_arguments(text: str) -> Iterator[str]:
    depth = 0
    start = 0
    for place, character in enumerate(text):
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        elif character == "," and depth == 0:
            yield text[start:place].strip()
            start = place + 1
    yield text[start:].strip()


def _moved(descriptor: Descriptor, offset: int = 0, scale: float = 1.0) -> Descriptor:
    return tuple(
        tuple(Term(term.node, term.offset + offset, term.scale * scale) for term in terms)
        for terms in descriptor
    )


def parse_descriptor(text: str, fixed_in_time: set[str]) -> Descriptor:
    """Parse a descriptor. The nodes that it reads at a fixed time join `fixed_in_time`."""

    def parse(inner: str) -> Descriptor:
        return parse_descriptor(inner, fixed_in_time)

    call = re.fullmatch(r"(\w+)\((.*)\)", text)
    if not call:
        return ((Term(text),),)
    match [call[1], *_split_arguments(call[2])]:
        case ["Append", *parts]:
            return tuple(terms for part in parts for terms in parse(part))
        case ["Sum", first, second]:
            pairs = zip(parse(first), parse(second), strict=True)
            return tuple(left + right for left, right in pairs)
        case ["Offset", inner, frames] | ["Offset", inner, frames, "0"]:
            return _moved(parse(inner), offset=int(frames))
        case ["Scale", factor, inner]:
            return _moved(parse(inner), scale=float(factor))
        case ["ReplaceIndex", inner, "x", "0"]:  # every index has x = 0 already
            return parse(inner)
        case ["ReplaceIndex", inner, "t", "0"] | ["Round", inner, _]:
            # These only choose the i-vector of a frame, and our callers give one for each frame.
            descriptor = parse(inner)
            fixed_in_time |= Node(descriptor).sources
            return descriptor
    raise KaldiExtError(f"the descriptor {text} is not supported")


def _parse_line(line: str) -> tuple[str, dict[str, str]]:
    """A config line's kind of node, and its values, among which is `name`."""
    kind, *pieces = re.split(r"\s+([\w-]+)=", line.strip())
    values = dict(zip(pieces[::2], pieces[1::2], strict=True))
    if "name" not in values:
        raise KaldiExtError(f"cannot read the line {line[:200]!r}")
    return kind, values


@contextmanager
def _reading(line: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, ValueError, RecursionError) as error:
        raise KaldiExtError(f"cannot read the line {line[:200]!r}") from error


def _parse_node(line: str, fixed_in_time: set[str]) -> Node:
    kind, values = _parse_line(line)
    with _reading(line), concerning(f"node {values['name']}"):
        if kind == "dim-range-node":
            first = int(values["dim-offset"])
            columns = slice(first, first + int(values["dim"]))
            return Node(((Term(values["input-node"]),),), columns=columns)
        return Node(parse_descriptor(values["input"], fixed_in_time), values.get("component"))


def _needed_nodes(lines: dict[str, str], inputs: Collection[str]) -> dict[str, Node]:
    """The nodes that the output needs, from `lines` by name. The others are not read."""
    nodes: dict[str, Node] = {}
    fixed_in_time: set[str] = set()
    waiting = [OUTPUT]
    while waiting:
        name = waiting.pop()
        if name in nodes or name in inputs:
            continue
        if name not in lines:
            raise KaldiExtError(f"the network has no node {name}")
        nodes[name] = _parse_node(lines[name], fixed_in_time)
        waiting += sorted(nodes[name].sources)
    nodes = _in_order(nodes)

    from_features = {FEATURES}
    for name, node in nodes.items():
        if node.sources & from_features:
            from_features.add(name)
    if culprits := fixed_in_time & from_features:
        raise KaldiExtError(
            f"ReplaceIndex or Round fixes the time of {min(culprits)}, which changes with the"
            " features. That is supported only for what comes from the i-vector"
        )
    return nodes


def _in_order(nodes: dict[str, Node]) -> dict[str, Node]:
    sources = {name: sorted(node.sources) for name, node in nodes.items()}
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        raise KaldiExtError(f"the node {error.args[1][0]} is recurrent") from error
    return {name: nodes[name] for name in order if name in nodes}


def parse_config(lines: list[str]) -> tuple[dict[str, int], dict[str, Node]]:
    """The dimension of each input, and the nodes that the output needs, in order."""
    inputs = {}
    others = {}
    for line in lines:
        kind, values = _parse_line(line)
        if kind == "input-node":
            with _reading(line):
                inputs[values["name"]] = int(values["dim"])
        else:
            others[values["name"]] = line
    if FEATURES not in inputs or inputs.keys() - {FEATURES, IVECTOR}:
        raise KaldiExtError(f"the network's inputs are {sorted(inputs)}, not input and ivector")
    return inputs, _needed_nodes(others, inputs)


def lines_of(nodes: Collection[str], lines: list[str]) -> list[str]:
    """The config lines that define these nodes."""
    return [line for line in lines if _parse_line(line)[1]["name"] in nodes]
