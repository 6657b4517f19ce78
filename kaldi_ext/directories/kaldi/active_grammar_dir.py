"""A model of kaldi-active-grammar: a Kaldi `_online` directory and its lang, in one flat folder."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.checks import check_network
from kaldi_ext.directories.chain.copying import whole_model
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.front_end_files import find_front_end
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.models.nnet3 import IVECTOR
from kaldi_ext.options.chain import ChainInputOptions

_SUBSAMPLING = 3  # its decoders read no file for this
_CACHES = ("cache.tmp", "file_cache.json")  # of the grammars that it compiled for this model


@dataclass(frozen=True, kw_only=True)
class ActiveGrammarDir(ChainDir):
    """Its own graphs are pieces that only its own decoder can join, so it is its own lang."""

    @classmethod
    def read(cls, root: Path, options: ChainInputOptions) -> "ActiveGrammarDir":
        head = check_network(root / "final.mdl")
        lang = Path(options.lang or root)
        require(root / "tree", root / "phones.txt", lang / "words.txt")
        hires = root / "conf/mfcc_hires.conf"
        if hires.exists() and not options.feature_config:
            options = replace(options, feature_config=str(hires))
        return cls(
            root=root,
            model=root / "final.mdl",
            graph=GraphFiles.find(Path(options.graph_dir)) if options.graph_dir else None,
            front_end_files=find_front_end(root, options, IVECTOR in head.input_dims),
            subsampling=_SUBSAMPLING,
            silence_phones=_silence_phones(root / "phones.txt"),
            lang=lang,
        )

    def needed_graph(self) -> GraphFiles:
        if self.graph is None:
            raise KaldiExtError(
                f"{self.root} is a model of kaldi-active-grammar, whose graphs only it can search:"
                " name one from utils/mkgraph.sh with --graph-dir."
                " `adapt-nnet --verdict false` needs none"
            )
        return self.graph

    def _sources(self) -> list[Path]:
        return [self.root, *self.front_end_files.paths, *filter(None, (self.graph_dir, self.lang))]

    def _files(self) -> Iterator[Path]:
        files = whole_model(self.root)
        return (path for path in files if path.relative_to(self.root).parts[0] not in _CACHES)


def _silence_phones(table: Path) -> list[int]:
    """prepare_lang.sh gives only silent phones a form without a word position."""
    names = {phone: name for phone, name in read_symbols(table).items() if phone}
    silent = {name for name in names.values() if f"{name}_S" in names.values()}
    return [p for p, name in names.items() if name in silent or name[:-2] in silent] or [1]
