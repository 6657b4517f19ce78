"""Trees. Neither direction recurses, so depth is no limit."""

from dataclasses import dataclass, field

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, read_object, write_object
from kaldi_ext.formats.streams import Name
from kaldi_ext.types.transitions import MAX_PDFS, MAX_PHONE
from kaldi_ext.types.tree import (
    MAX_CONTEXT_WIDTH,
    NOWHERE,
    PDF_CLASS,
    Leaf,
    Node,
    Split,
    Table,
    Tree,
)


@dataclass
class _OpenNode:
    """A split or a table whose children are still to come."""

    index: int
    key: int
    values: tuple[int, ...] | None
    size: int
    children: list[int] = field(default_factory=list)


def _parse_nodes(reader: Reader, context_width: int) -> tuple[Node, ...]:
    nodes: list[Node] = []
    path: list[_OpenNode] = []
    while True:
        in_table = path and path[-1].values is None
        kind = reader.expect(b"CE", b"SE", b"TE", *([b"NULL"] if in_table else []))
        if path:
            path[-1].children.append(NOWHERE if kind == b"NULL" else len(nodes))
        if kind == b"CE":
            pdf = reader.size()
            if pdf >= MAX_PDFS:
                raise KaldiExtError(f"the tree has a pdf beyond the limit of {MAX_PDFS}")
            nodes.append(Leaf(pdf))
        elif kind != b"NULL":
            key = reader.integer()
            values = tuple(reader.integer_list()) if kind == b"SE" else None
            if not PDF_CLASS <= key < context_width or (
                values and not 0 <= min(values) <= max(values) <= MAX_PHONE
            ):
                raise KaldiExtError("the tree asks about a position or a phone out of range")
            path.append(
                _OpenNode(len(nodes), key, values, 2 if kind == b"SE" else reader.size("I"))
            )
            nodes.append(Leaf(NOWHERE))  # holds the place until the children are known
            reader.expect(b"{" if kind == b"SE" else b"(")
        while path and len(path[-1].children) == path[-1].size:
            done = path.pop()
            reader.expect(b")" if done.values is None else b"}")
            children = tuple(done.children)
            nodes[done.index] = (
                Table(done.key, children)
                if done.values is None
                else Split(done.key, done.values, children)
            )
        if not path:
            return tuple(nodes)


def parse_tree(reader: Reader) -> Tree:
    reader.expect(b"ContextDependency")
    width, centre = reader.integer(), reader.integer()
    if not 0 <= centre < width <= MAX_CONTEXT_WIDTH:
        raise KaldiExtError(f"the tree has context width {width} and central position {centre}")
    reader.expect(b"ToPdf")
    nodes = _parse_nodes(reader, width)
    reader.expect(b"EndContextDependency")
    if not any(isinstance(node, Leaf) for node in nodes):
        raise KaldiExtError("the tree has no leaves")
    return Tree(width, centre, nodes)


def emit_tree(writer: Writer, tree: Tree) -> None:
    writer.token(b"ContextDependency")
    writer.integer(tree.context_width)
    writer.integer(tree.central_position)
    writer.token(b"ToPdf")
    pending: list[int | bytes] = [0]
    while pending:
        item = pending.pop()
        if isinstance(item, bytes):
            writer.token(item)
            writer.text("\n")
        elif item == NOWHERE:
            writer.token(b"NULL")
        elif isinstance(node := tree.nodes[item], Leaf):
            writer.token(b"CE")
            writer.integer(node.pdf)
        elif isinstance(node, Split):
            writer.token(b"SE")
            writer.integer(node.key)
            writer.integer_list(node.values)
            writer.token(b"{")
            pending += [b"}", *reversed(node.children)]
        else:
            writer.token(b"TE")
            writer.integer(node.key)
            writer.integer(len(node.children), "I")
            writer.token(b"(")
            pending += [b")", *reversed(node.children)]
    writer.token(b"EndContextDependency")


def read_tree(name: Name) -> Tree:
    """Read a model directory's `tree`."""
    return read_object(name, parse_tree)


def write_tree(name: Name, tree: Tree, binary: bool = True) -> None:
    """Write a model directory's `tree`."""
    write_object(name, emit_tree, tree, binary)
