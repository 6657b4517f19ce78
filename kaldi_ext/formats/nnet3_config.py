"""The lines at the head of an nnet3 network, which say how its nodes are joined."""

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.models.nnet3 import FEATURES, IVECTOR, OUTPUT, Descriptor, Node, Term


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


def parse_descriptor(text: str) -> Descriptor:
    call = re.fullmatch(r"(\w+)\((.*)\)", text)
    if not call:
        return ((Term(text),),)
    match [call[1], *_split_arguments(call[2])]:
        case ["Append", *parts]:
            return tuple(terms for part in parts for terms in parse_descriptor(part))
        case ["Sum", first, second]:
            pairs = zip(parse_descriptor(first), parse_descriptor(second), strict=True)
            return tuple(left + right for left, right in pairs)
        case ["Offset", inner, frames]:
            return _moved(parse_descriptor(inner), offset=int(frames))
        case ["Scale", factor, inner]:
            return _moved(parse_descriptor(inner), scale=float(factor))
        case ["ReplaceIndex", inner, "t", "0"] | ["Round", inner, _]:
            # These only choose the i-vector of a frame, and our callers give one for each frame.
            descriptor = parse_descriptor(inner)
            if _sources(descriptor) == {IVECTOR}:
                return descriptor
    raise KaldiExtError(f"the descriptor {text} is not supported")


def _sources(descriptor: Descriptor) -> set[str]:
    return {term.node for terms in descriptor for term in terms}


def _parse_node(kind: str, values: dict[str, str]) -> Node:
    if kind == "dim-range-node":
        first = int(values["dim-offset"])
        columns = slice(first, first + int(values["dim"]))
        return Node(parse_descriptor(values["input-node"]), columns=columns)
    return Node(parse_descriptor(values["input"]), values.get("component"))


def _needed_in_order(nodes: dict[str, Node], inputs: dict[str, int]) -> dict[str, Node]:
    sources: dict[str, list[str]] = {}
    waiting = [OUTPUT]
    while waiting:
        name = waiting.pop()
        if name in sources or name in inputs:
            continue
        if name not in nodes:
            raise KaldiExtError(f"the network has no node {name}")
        sources[name] = sorted(_sources(nodes[name].descriptor))
        waiting += sources[name]
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        raise KaldiExtError(f"the node {error.args[1][0]} is recurrent") from error
    return {name: nodes[name] for name in order if name in sources}


def parse_config(lines: list[str]) -> tuple[dict[str, int], dict[str, Node]]:
    """The dimension of each input, and the nodes that the output needs, in order."""
    inputs = {}
    nodes = {}
    for line in lines:
        kind, *pieces = re.split(r"\s+([\w-]+)=", line.strip())
        values = dict(zip(pieces[::2], pieces[1::2], strict=True))
        try:
            with concerning(f"node {values['name']}"):
                if kind == "input-node":
                    inputs[values["name"]] = int(values["dim"])
                else:
                    nodes[values["name"]] = _parse_node(kind, values)
        except (KeyError, ValueError, RecursionError) as error:
            raise KaldiExtError(f"cannot read the line {line[:200]!r}") from error
    if FEATURES not in inputs or inputs.keys() - {FEATURES, IVECTOR}:
        raise KaldiExtError(f"the network's inputs are {sorted(inputs)}, not input and ivector")
    return inputs, _needed_in_order(nodes, inputs)
