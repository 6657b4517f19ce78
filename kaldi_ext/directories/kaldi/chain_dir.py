"""A chain model's directory in a Kaldi recipe, whose other parts lie around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.checks import check_ending, check_network
from kaldi_ext.directories.chain.copying import files_in
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import GRAPH_NAMES, GraphFiles
from kaldi_ext.directories.files import check_same_phones, read_count
from kaldi_ext.directories.kaldi.front_end_files import find_front_end, online_options, the_one
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_integer_lines
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.types.nnet3 import IVECTOR

# What Kaldi's decoding scripts read. The rest of a chain directory is training's and decoding's.
_DECODING_FILES = (
    *("final.mdl", "tree", "phones.txt", "frame_subsampling_factor", "cmvn_opts", "splice_opts"),
    *("final.ie.id", "online_cmvn", "global_cmvn.stats", "conf", "ivector_extractor", "den.fst"),
    *("phone_lm.fst", "normalization.fst", "0.trans_mdl"),
    *("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int", "words.txt", "phones"),
)


@dataclass(frozen=True, kw_only=True)
class KaldiChainDir(ChainDir):
    @classmethod
    def read(cls, root: Path, options: ChainInputOptions) -> "KaldiChainDir":
        head = check_network(root / "final.mdl")
        if not (root / "frame_subsampling_factor").exists():
            raise KaldiExtError(
                f"{root / 'frame_subsampling_factor'} is missing: every chain directory has it,"
                " and it usually holds the number 3"
            )
        lang = Path(options.lang) if options.lang else None
        graph_dir = Path(options.graph_dir) if options.graph_dir else _find_graph(root, not lang)
        front_end_files = find_front_end(root, options, IVECTOR in head.input_dims)
        for folder in filter(None, (graph_dir, lang)):
            check_same_phones(root, folder)
        return cls(
            root=root,
            model=root / "final.mdl",
            graph=GraphFiles.find(graph_dir) if graph_dir else None,
            front_end_files=front_end_files,
            subsampling=read_count(root / "frame_subsampling_factor"),
            silence_phones=find_silence_phones(root, [lang, graph_dir]),
            lang_files=LangFiles.of(lang, root / "tree") if lang else None,
        )

    def check(self) -> None:
        super().check()
        if (self.root / "tree").exists():
            check_ending(self.root / "tree", "EndContextDependency")

    def _files(self) -> Iterator[Path]:
        paths = [*(self.root / name for name in _DECODING_FILES), *_graphs_in(self.root)]
        for path in filter(Path.exists, paths):
            yield from files_in(path)


def _has_graph(folder: Path) -> bool:
    return any((folder / name).exists() for name in GRAPH_NAMES)


def _graphs_in(folder: Path) -> list[Path]:
    """The graphs in a folder: mkgraph.sh's graph*, and mkgraph_lookahead.sh's lgraph."""
    return list(filter(_has_graph, sorted(folder.glob("*graph*"))))


def graphs_of(root: Path) -> list[Path]:
    """A model's graphs, which recipes make beside it or in the directory of its tree."""
    graphs = [root] if _has_graph(root) else _graphs_in(root)
    if not graphs and (root / "tree").exists():
        tree = (root / "tree").read_bytes()
        for other_tree in sorted(root.absolute().parent.glob("*/tree")):
            if other_tree.is_file() and other_tree.read_bytes() == tree:
                graphs += _graphs_in(other_tree.parent)
    return [graph for graph in graphs if (graph / "HCLG.fst").exists()] or graphs


def _find_graph(root: Path, is_needed: bool) -> Path | None:
    graphs = graphs_of(root)
    if not is_needed and len(graphs) != 1:
        return None
    flags = "--graph-dir" if graphs else "--graph-dir, or its lang with --lang"
    return the_one(graphs, "decoding graph, from utils/mkgraph.sh,", flags, root)


def find_silence_phones(root: Path, folders: list[Path | None]) -> list[int]:
    for folder in filter(None, folders):
        if (folder / "phones/silence.csl").exists():
            return [p for row in read_integer_lines(folder / "phones/silence.csl") for p in row]
    online = online_options(root).get("endpoint.silence-phones", "").split(":")
    return [int(phone) for phone in online if phone.isdecimal()] or [1]  # prepare_lang.sh's first
