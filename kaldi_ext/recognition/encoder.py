"""An encoder model with its HCLG.fst, as a recogniser."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.acoustic.loading import load_acoustic_model
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.encoder_dir import EncoderDir
from kaldi_ext.errors import needing_nnet
from kaldi_ext.lexicon.biphones import SILENCE_PHONE
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.graph import GraphRecogniser
from kaldi_ext.recognition.phrase_graph import sayable_phrases, write_phrase_graph
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.specs import KEEPING_MEMORY, FolderSpec, files_digest


@dataclass(frozen=True)
class EncoderSpec(FolderSpec):
    """The folder of an encoder model. Phrases get a graph of their own when it is opened."""

    environment = KEEPING_MEMORY

    directory: EncoderDir

    def __post_init__(self) -> None:
        with needing_nnet(f"the encoder model {self.name}"):
            import torch  # noqa: F401
            import transformers  # noqa: F401

    def open(self, threads: int = 1) -> Recogniser:
        directory = self.directory
        model = load_acoustic_model(directory, "cuda" if self.has_gpu() else "cpu")
        with ExitStack() as stack:
            graph = directory.graph
            if self.phrases:
                folder = Path(stack.enter_context(TemporaryDirectory(prefix="kaldi-ext-")))
                graph = write_phrase_graph(folder, directory, self.phrases)
            recogniser = GraphRecogniser(model, graph, directory.silence_phones)
            recogniser.resources.enter_context(stack.pop_all())
        return recogniser

    def digest(self) -> str:
        files = *self.directory.weight_files, self.directory.graph.fst
        return files_digest(files, ascii(list(self.phrases)))

    def with_phrases(self, path: Path, options: SpeechOptions) -> "EncoderSpec":
        return replace(self, phrases=sayable_phrases(path, self.directory, options))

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
