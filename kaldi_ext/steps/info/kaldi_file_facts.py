"""What `info` says of one of Kaldi's files, which is known by its content."""

import re
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import BINARY_MARK, Reader, read_object
from kaldi_ext.formats.fst_header import read_header
from kaldi_ext.formats.gmm import parse_gmm
from kaldi_ext.formats.model_kind import peek_model_kind
from kaldi_ext.formats.streams import open_input
from kaldi_ext.formats.tables import ALIGNMENT, LATTICE, MATRIX, POSTERIOR, Kind, read_table
from kaldi_ext.formats.transitions import parse_topology, parse_transitions
from kaldi_ext.formats.tree import parse_tree
from kaldi_ext.formats.values import parse_matrix, parse_vector

Facts = dict[str, object]

_HEAD_BYTES = 1000
_FST_MARK = b"\xd6\xfd\xb2\x7e"
_OTHER_OBJECTS = {
    b"<Nnet3>": "nnet3 network, without a transition model",
    b"<Nnet>": "nnet1 or nnet2 network, without a transition model",
    b"<DiagGMM>": "diagonal GMM, such as a UBM",
    b"<FullGMM>": "GMM with full covariances, such as a UBM",
    b"<IvectorExtractor>": "i-vector extractor",
    b"<ConstArpaLm>": "language model, as constant ARPA",
}
_TEXT_STARTS = (b"<TransitionModel>", b"<Topology>", b"ContextDependency", *_OTHER_OBJECTS)
_TEXT_ARRAY = re.compile(rb" \[\s+(-?\d\S*|\])\s")
# What follows an archive's first key.
_ARCHIVES: list[tuple[bytes, str, Kind]] = [
    (rb" \0B[FDC]M| +\[ *\n", "matrices", MATRIX),
    (rb" " + _FST_MARK + rb".{0,30}lattice", "lattices", LATTICE),
    (rb" \0B\x04", "alignments", ALIGNMENT),
    (rb" \0B\x04", "posteriors", POSTERIOR),
]
_TEXT_ARCHIVES: dict[str, tuple[str, Kind]] = {
    "ali": ("alignments", ALIGNMENT),
    "lat": ("lattices", LATTICE),
}


def _head(path: Path) -> bytes:
    with open_input(path) as stream:
        return stream.read(_HEAD_BYTES)


def _archive_kinds(path: Path) -> list[tuple[str, Kind]]:
    """What an archive may hold. As text it could be transcripts, so there its name decides."""
    head = _head(path)
    kinds = [
        (title, kind)
        for pattern, title, kind in _ARCHIVES
        if re.match(rb"[^\0- ]+(%s)" % pattern, head, re.DOTALL)
    ]
    if not kinds and (job_file := re.fullmatch(r"(ali|lat)\.\d+(\.gz)?", path.name)):
        return [_TEXT_ARCHIVES[job_file[1]]]
    return kinds


def is_kaldi_file(path: Path) -> bool:
    """Whether the file begins as an object, an archive or a graph does."""
    try:
        head = _head(path)
    except KaldiExtError:
        return False
    is_object = head.startswith((BINARY_MARK, *_TEXT_STARTS)) or _TEXT_ARRAY.match(head)
    return bool(is_object or head.startswith(_FST_MARK) or _archive_kinds(path))


def file_facts(name: str | Path) -> Facts:
    """The facts of a Kaldi object, an archive or a graph. A pipe gives an object."""
    path = Path(name)
    if path.is_file() and _head(path).startswith(_FST_MARK):
        return _graph_facts(path)
    if path.is_file() and (kinds := _archive_kinds(path)):
        return _archive_facts(path, kinds)
    return read_object(name, _parse_facts, whole=False)


def _graph_facts(path: Path) -> Facts:
    with open(path, "rb") as stream, concerning(path):
        return {"kind": "FST", "FST type": read_header(stream).kind}


def _archive_facts(path: Path, kinds: list[tuple[str, Kind]]) -> Facts:
    errors = []
    for title, kind in kinds:
        try:
            return {
                "kind": f"archive of {title}",
                "entries": sum(1 for _ in read_table(path, kind)),
            }
        except KaldiExtError as error:
            errors.append(error)
    raise errors[0]


def _parse_facts(reader: Reader) -> Facts:
    for token, title in _OTHER_OBJECTS.items():
        if reader.comes(token):
            return {"kind": title}
    if reader.comes(b"ContextDependency"):
        tree = parse_tree(reader)
        return {
            "pdfs": tree.num_pdfs,
            "context width": tree.context_width,
            "central position": tree.central_position,
        }
    if reader.comes(b"<Topology>"):
        return {"kind": "topology", "phones": len(parse_topology(reader).phones)}
    if re.match(rb"[FD]M |CM[23 ]|\[ *\n", reader.peek(4)):
        rows, columns = parse_matrix(reader).shape
        return {"kind": "matrix", "rows": rows, "columns": columns}
    if re.match(rb"[FD]V |\[", reader.peek(3)):
        vector = parse_vector(reader)
        if reader.comes(b"<NUMPDFS>"):
            reader.token()
            return {"kind": "accumulators of a GMM", "pdfs": reader.size()}
        return {"kind": "vector", "dimension": len(vector), "sum": f"{vector.sum(dtype=float):g}"}
    return _parse_model_facts(reader)


def _parse_model_facts(reader: Reader) -> Facts:
    transitions = parse_transitions(reader)
    facts: Facts = {
        "phones": len(transitions.topology.phones),
        "pdfs": transitions.num_pdfs,
        "transition states": len(transitions.tuples),
        "transition-ids": len(transitions.log_probs) - 1,
    }
    if peek_model_kind(reader) == "gmm":
        gmm = parse_gmm(reader)
        facts |= {"feature dimension": gmm.dim, "Gaussians": len(gmm.weights)}
    return facts
