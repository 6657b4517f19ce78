"""A folder that holds a speech recogniser: where its parts lie, and how it is checked or copied."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from kaldi_ext.directories.chain.checks import check_graph
from kaldi_ext.directories.chain.copying import copy_files
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.types.transitions import TransitionModel

log = logging.getLogger("kaldi_ext")
_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class RecogniserDir(ABC):
    """A folder with an acoustic model, a graph and a lexicon. `load_acoustic_model` takes any.

    model: its `final.mdl`.  lang_files: pronunciations to use in place of the graph's.
    archive: the zip that `root` was unpacked from, if any.
    """

    is_vosk: ClassVar[bool] = False

    root: Path
    model: Path
    graph: GraphFiles | None
    subsampling: int
    silence_phones: list[int]
    lang_files: LangFiles | None = None
    archive: Path | None = None

    @property
    def graph_dir(self) -> Path | None:
        return self.graph.directory if self.graph else None

    @property
    def lang(self) -> Path | None:
        return self.lang_files.words.parent if self.lang_files else None

    @property
    @abstractmethod
    def acoustic_files(self) -> list[Path]:
        """The files and folders of the acoustic model, with its front end."""

    @property
    def weight_files(self) -> list[Path]:
        """The files whose digest tells this acoustic model from another."""
        return [self.model]

    @property
    def lexicon_files(self) -> LangFiles | GraphFiles:
        """The lang, if there is one, or else the graph that has the pronunciations."""
        return self.lang_files or self.needed_graph()

    @property
    def rescorers(self) -> list[str]:
        """The folders of the language models that rescore what the graph gives."""
        return []

    @property
    def sources(self) -> list[Path]:
        """The user's files and folders that are read."""
        return [self.archive] if self.archive else self._sources()

    def needed_graph(self) -> GraphFiles:
        if self.graph is None:
            raise KaldiExtError(f"{self.root}: name one decoding graph with --graph-dir")
        return self.graph

    def words(self) -> dict[int, str]:
        """The words by their ids, with symbols such as `<eps>` and `#0`."""
        if self.lang_files and not self.graph:
            return read_symbols(self.lang_files.words)
        return self.needed_graph().words()

    def orthography(self) -> Orthography | None:
        """The spelling rules of a model of a new language."""
        return read_orthography(self.root)

    def check(self) -> None:
        """Refuse a part that is missing, cut short or of another model. No network is run."""
        transitions = self._check_acoustic_model()
        if self.graph:
            check_graph(self.graph, transitions)
        if self.lang_files:
            require(*self.lang_files.paths)

    def copy_to(self, target: Path, without: Collection[Path] = ()) -> None:
        """Copy the model into `target`, but for those of its files and folders in `without`."""
        own = filter(self._is_own, self._files())
        kept = (file for file in own if not any(map(file.is_relative_to, without)))
        copy_files(self.root, kept, target)

    def follow_graph(self) -> None:  # noqa: B027
        """Write anew the files that depend on the graph, once that has been replaced."""

    def warn_of_stray_files(self) -> None:
        """Warn of the files that a copy of the model will lack."""
        stray = [str(f.relative_to(self.root)) for f in self._files() if not self._is_own(f)]
        if stray:
            names = ", ".join(stray[:_MOST_NAMED]) + (", ..." if stray[_MOST_NAMED:] else "")
            source = self.archive or self.root
            log.warning("%s: what is no part of the model is not copied: %s", source, names)

    def in_copy(self, path: Path, target: Path) -> Path:
        """Where one of the model's files lies in the copy `target`."""
        return target / path.relative_to(self.root)

    def _sources(self) -> list[Path]:
        graph = [self.graph.directory] if self.graph else []
        lang = self.lang_files.paths if self.lang_files else []
        return [*self.acoustic_files, *graph, *lang]

    @abstractmethod
    def _check_acoustic_model(self) -> TransitionModel:
        """Check the acoustic model's files, and return its transition model."""

    @abstractmethod
    def _is_own(self, path: Path) -> bool:
        """Whether one of `_files` is part of the model, and so not stray."""

    @abstractmethod
    def _files(self) -> Iterator[Path]:
        """The files that a copy of the model has, unless they are stray."""
