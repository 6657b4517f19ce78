"""A model of kaldi-active-grammar: a network, its front end and its lang, in one folder.

That program looks for each file by its name alone, so all may lie flat, or some in subfolders.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.checks import check_network
from kaldi_ext.directories.chain.copying import whole_model
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import ExtractorFiles, FrontEndFiles, GraphFiles
from kaldi_ext.directories.kaldi.front_end_files import given_extractor, with_features
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.types.nnet3 import IVECTOR

_SUBSAMPLING = 3  # the folder does not state it
_CACHES = ("cache.tmp", "file_cache.json")  # of the grammars that it compiled for this model


@dataclass(frozen=True, kw_only=True)
class ActiveGrammarDir(ChainDir):
    """A kaldi-active-grammar model. Its graphs are only pieces, so its lexicon has the words."""

    @classmethod
    def read(cls, root: Path, options: ChainInputOptions) -> "ActiveGrammarDir":
        model = _find(root, "final.mdl")
        head = check_network(model)
        tree = _find(root, "tree")
        if options.lang:
            lang = LangFiles.of(Path(options.lang), tree)
        else:
            lang = LangFiles(_find(root, "words.txt"), _find(root, "align_lexicon.int"), None, tree)
        return cls(
            root=root,
            model=model,
            graph=GraphFiles.find(Path(options.graph_dir)) if options.graph_dir else None,
            front_end_files=_front_end_files(root, options, IVECTOR in head.input_dims),
            subsampling=_SUBSAMPLING,
            silence_phones=_silence_phones(_find(root, "phones.txt")),
            lang_files=lang,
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
        return [self.root, *super()._sources()]

    def _files(self) -> Iterator[Path]:
        files = whole_model(self.root)
        return (path for path in files if path.relative_to(self.root).parts[0] not in _CACHES)


def _find(root: Path, *names: str) -> Path:
    """The highest file with the first of these names that any has."""
    for name in names:
        if found := [*root.glob(name), *sorted(root.glob(f"*/{name}"))]:
            return found[0]
    raise KaldiExtError(f"{root / names[0]} is missing from this model of kaldi-active-grammar")


def _front_end_files(root: Path, options: ChainInputOptions, has_ivectors: bool) -> FrontEndFiles:
    config = Path(options.feature_config or _find(root, "mfcc_hires.conf", "mfcc.conf"))
    files = with_features(config, Path(options.pitch_config) if options.pitch_config else None)
    if not has_ivectors:
        return files
    if options.extractor_dir:
        return replace(files, extractor=given_extractor(Path(options.extractor_dir)))
    names = "splice.conf", "online_cmvn.conf", "ivector_extractor.conf"
    splice, cmvn, settings = (_find(root, name) for name in names)
    directory = _find(root, "final.ie").parent
    return replace(files, extractor=ExtractorFiles(directory, splice, cmvn, settings))


def _silence_phones(table: Path) -> list[int]:
    """The silence phones: prepare_lang.sh gives only those a form without a word position."""
    names = {phone: name for phone, name in read_symbols(table).items() if phone}
    silent = {name for name in names.values() if f"{name}_S" in names.values()}
    return [p for p, name in names.items() if name in silent or name[:-2] in silent] or [1]
