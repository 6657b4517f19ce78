"""A Kaldi model directory of any family, with its HCLG.fst, as a recogniser."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.directories.chain.checks import check_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.files import RECORD, check_same_phones
from kaldi_ext.directories.kaldi.chain_dir import find_graph, find_silence_phones
from kaldi_ext.directories.kaldi.feature_files import FEATURE_FILES
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.recognition.graph import GraphRecogniser
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.specs import files_digest
from kaldi_ext.runner.identity import files_of

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class KaldiDirSpec(RecogniserSpec):
    """The acoustic model that a directory's family loads, and the graph to search with it."""

    has_vocabulary = True

    root: Path
    graph: GraphFiles
    options: ChainInputOptions

    @classmethod
    def find(cls, model: ModelDir, options: ChainInputOptions, name: str) -> "KaldiDirSpec":
        """Check that the model can score audio, and find and check its graph."""
        family_of(model).load_for_audio(options)
        graph_dir = Path(options.graph_dir) if options.graph_dir else find_graph(model.path, False)
        if graph_dir is None or not (graph := GraphFiles.find(graph_dir)).is_static:
            raise KaldiExtError(
                f"{model.path}: name its HCLG.fst's folder, from utils/mkgraph.sh, with --graph-dir"
            )
        check_same_phones(model.path, graph_dir)
        with concerning(model.path):
            check_graph(graph, model.transitions)
        if model.has_speaker_models:
            log.warning("%s: the speaker-independent model is used", model.path)
        return cls(model.path, graph, options, name=name)

    def open(self, threads: int = 1) -> Recogniser:
        model: AcousticModel = family_of(ModelDir(self.root)).load_for_audio(self.options)
        silence_phones = find_silence_phones(self.root, [self.graph.directory])
        return GraphRecogniser(model, self.graph, silence_phones)

    def digest(self) -> str:
        return files_digest(file for source in self.sources for file in files_of(source))

    @property
    def sources(self) -> list[Path]:
        names = ("final.mdl", RECORD, *family_of(ModelDir(self.root)).files, *FEATURE_FILES)
        own = [self.root / name for name in names if (self.root / name).exists()]
        given = [Path(self.options.feature_config)] if self.options.feature_config else []
        return [*own, self.graph.fst, *given]

    def vocabulary(self) -> Collection[str]:
        return self.graph.words().values()
