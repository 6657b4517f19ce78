"""The kind of acoustic model that follows the transition model in a `final.mdl`."""

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, read_object, shown
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.transitions import parse_transitions

TRANSITIONS_ALONE = "transitions"
_KINDS = {b"<DIMENSION>": "gmm", b"<Nnet3>": "nnet3", b"<Nnet>": "nnet2", b"<SGMM>": "sgmm2"}


def peek_model_kind(reader: Reader) -> str:
    """The kind of model, for a reader that has just passed the transition model."""
    if not reader.skip_space():
        return TRANSITIONS_ALONE
    for token, kind in _KINDS.items():
        if reader.comes(token):
            return kind
    raise KaldiExtError(f"expected a GMM or a network, found {shown(reader.peek(40))}")


def read_model_kind(name: Name) -> str:
    """The kind of model in a file, of which only the beginning is read."""

    def parse(reader: Reader) -> str:
        parse_transitions(reader)
        return peek_model_kind(reader)

    return read_object(name, parse, whole=False)
