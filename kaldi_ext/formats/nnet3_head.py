"""What can be told of an nnet3 `final.mdl` from its two ends, whatever its layers are."""

import io
import os
import re
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import Reader, read_object
from kaldi_ext.formats.transitions import parse_transitions
from kaldi_ext.formats.values import parse_vector
from kaldi_ext.types.transitions import TransitionModel

_CLOSING = b"</Nnet3>"
_MAX_PRIOR_BYTES = 32  # as text


class NnetHead(NamedTuple):
    """The start of an nnet3 model. config: the lines that say how the nodes are joined.

    has_priors: true of a cross-entropy network, and false of a chain network.
    """

    transitions: TransitionModel
    config: list[str]
    has_priors: bool = False

    @property
    def input_dims(self) -> dict[str, int]:
        nodes = (re.match(r"input-node name=(\S+) dim=(\d{1,9})\b", line) for line in self.config)
        return {node[1]: int(node[2]) for node in nodes if node}


def parse_config_lines(reader: Reader) -> list[str]:
    """Read the network's config lines, which follow the transition model."""
    if reader.comes(b"<DIMENSION>"):
        raise KaldiExtError("is a GMM, and a chain network is needed: `adapt` adapts GMMs")
    if reader.comes(b"<Nnet>"):
        raise KaldiExtError("is an nnet2 model, and an nnet3 chain network is needed")
    reader.expect(b"<Nnet3>")
    return reader.until(b"\n\n").decode(errors="replace").strip().splitlines()


def parse_tail(reader: Reader) -> Floats:
    """Read what follows the last component, and return the priors, which chain models lack."""
    reader.expect(_CLOSING)
    for token in b"<LeftContext>", b"<RightContext>":
        reader.expect(token)
        reader.integer()
    reader.expect(b"<Priors>")
    return parse_vector(reader)


def read_nnet_head(path: Path) -> NnetHead:
    """Read the start of an nnet3 model. A file that is cut short is refused."""

    def parse(reader: Reader) -> tuple[bool, NnetHead]:
        return reader.binary, NnetHead(parse_transitions(reader), parse_config_lines(reader))

    is_binary, head = read_object(path, parse, whole=False)
    tail_bytes = _MAX_PRIOR_BYTES * (head.transitions.num_pdfs + 10)
    with open(path, "rb") as stream, concerning(path):
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - tail_bytes))
        _, closing, rest = stream.read().rpartition(_CLOSING)
        if not closing:
            raise KaldiExtError("cut short: download or copy the model again")
        reader = Reader(io.BytesIO(closing + rest))
        reader.binary = is_binary
        priors = parse_tail(reader)
    return head._replace(has_priors=len(priors) > 0)
