"""An encoder model with its HCLG.fst, as a recogniser."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.encoder_family import EncoderFamily
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.files import RECORD
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.lexicon.biphones import SILENCE_PHONE
from kaldi_ext.options.kaldi import FrontEndOptions
from kaldi_ext.recognition.graph import GraphRecogniser
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.specs import KEEPING_MEMORY, files_digest
from kaldi_ext.runner.identity import files_of
from kaldi_ext.text.orthography import Orthography


@dataclass(frozen=True)
class EncoderSpec(RecogniserSpec):
    """The folder of an encoder model, and the graph to search with it."""

    environment = KEEPING_MEMORY
    has_vocabulary = True

    root: Path
    graph: GraphFiles

    def open(self, threads: int = 1) -> Recogniser:
        family = EncoderFamily(ModelDir(self.root))
        model = family.load_for_audio(FrontEndOptions(), "cuda" if self.has_gpu() else "cpu")
        return GraphRecogniser(model, self.graph, [SILENCE_PHONE])

    def digest(self) -> str:
        return files_digest(file for source in self.sources for file in files_of(source))

    @property
    def sources(self) -> list[Path]:
        names = "final.mdl", RECORD, *EncoderFamily.files, "borrowed"
        return [*(self.root / name for name in names), self.graph.fst]

    def vocabulary(self) -> Collection[str]:
        return self.graph.words().values()

    def orthography(self) -> Orthography | None:
        return read_orthography(self.root)

    def has_gpu(self) -> bool:
        import torch

        return torch.cuda.is_available()


@dataclass(frozen=True)
class LoadedSpec(RecogniserSpec):
    """A model in memory with a graph, to try its settings. It cannot travel to a job."""

    has_vocabulary = True

    model: AcousticModel
    graph: GraphFiles

    def open(self, threads: int = 1) -> Recogniser:
        return GraphRecogniser(self.model, self.graph, [SILENCE_PHONE], has_confidences=False)

    def digest(self) -> str:
        raise NotImplementedError("nothing is stored for a model in memory")

    def vocabulary(self) -> Collection[str]:
        return self.graph.words().values()
