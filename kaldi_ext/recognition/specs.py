"""A `RecogniserSpec` for each kind of model. Each imports its back end only when it is opened."""

import hashlib
import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.directories.vosk.piece_graph import with_piece_graph
from kaldi_ext.errors import concerning, needing_vosk
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.vosk_view import lexicon_graph, lexicon_labels
from kaldi_ext.recognition.word_times import read_places_in_word
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography

log = logging.getLogger("kaldi_ext")
_GRAPH_EDGE_BYTES = 1 << 20
# Unless glibc keeps the memory that Whisper frees, a quarter of the time goes on page faults.
# A job with an environment is also a new process, which a GPU needs.
KEEPING_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**31 - 1),
}


def files_digest(files: Iterable[Path], setting: str = "", edge_bytes: int = 1 << 24) -> str:
    """A hash of the files' sizes and both ends. A copy has the same, and gigabytes go unread."""
    digest = hashlib.sha256(setting.encode())
    for path in files:
        size = path.stat().st_size
        digest.update(str(size).encode())
        with open(path, "rb") as stream:
            digest.update(stream.read(edge_bytes))
            stream.seek(max(size - edge_bytes, 0))
            digest.update(stream.read())
    return digest.hexdigest()[:24]


@dataclass(frozen=True)
class FolderSpec(RecogniserSpec):
    """A model whose folder holds a whole recogniser."""

    has_vocabulary = True

    directory: RecogniserDir

    @property
    def sources(self) -> list[Path]:
        return self.directory.sources

    def vocabulary(self) -> Collection[str]:
        return self.directory.words().values()

    def orthography(self) -> Orthography | None:
        return self.directory.orthography()


@dataclass(frozen=True)
class ChainSpec(FolderSpec):
    """A Vosk or chain model, with the search that its users run: Vosk's, or else Kaldi's."""

    directory: ChainDir

    @cached_property
    def _searched(self) -> ChainDir:
        """The directory with the graph that is searched: that of word pieces, if there is one."""
        if not self.phrases and (pieces := with_piece_graph(self.directory)):
            log.info("using the word pieces in %s, as stock Vosk does not", pieces.graph_dir)
            return pieces
        return self.directory

    def open(self, threads: int = 1) -> Recogniser:
        directory = self._searched
        graph = directory.needed_graph()
        if directory.is_vosk or self.phrases or not graph.is_static:
            with needing_vosk("recognition"):
                from kaldi_ext.recognition.vosk import VoskRecogniser
            return VoskRecogniser(directory, self.phrases)
        from kaldi_ext.acoustic.chain_model import ChainModel
        from kaldi_ext.recognition.graph import GraphRecogniser

        return GraphRecogniser(ChainModel.load(directory), graph, directory.silence_phones)

    def digest(self) -> str:
        directory = self._searched
        graph = directory.needed_graph()
        with open(directory.model, "rb") as stream:
            network = hashlib.file_digest(stream, "sha256").hexdigest()
        options = directory.decoder_options if isinstance(directory, VoskFolder) else {}
        setting = ascii((network, options, list(self.phrases)))
        return files_digest(filter(None, [graph.fst, graph.grammar]), setting, _GRAPH_EDGE_BYTES)

    @property
    def composes_graph(self) -> bool:
        return not (self.phrases or self._searched.needed_graph().is_static)

    def with_phrases(self, path: Path, options: SpeechOptions) -> "ChainSpec":
        words = lexicon_labels(lexicon_graph(self.directory))
        normaliser = Normaliser(words, options.language, self.orthography())
        return replace(self, phrases=read_phrases(path, normaliser, options))

    def with_network(self, model_file: Path) -> "ChainSpec":
        """This model with another `final.mdl`."""
        return replace(self, directory=replace(self.directory, model=model_file))

    def has_exact_times(self) -> bool:
        """Whether the phones tell where words begin. Otherwise the graph's labels do, roughly."""
        graph = self.directory.needed_graph()
        is_kaldi = not self.directory.is_vosk
        return bool(graph.word_boundary or (is_kaldi and read_places_in_word(graph)))


@dataclass(frozen=True)
class WhisperSpec(RecogniserSpec):
    """A Whisper model in CTranslate2's form. Without a `language`, it guesses one."""

    environment = KEEPING_MEMORY

    folder: Path
    weights_digest: str

    def open(self, threads: int = 1) -> Recogniser:
        from kaldi_ext.recognition.whisper.recogniser import WhisperRecogniser

        with concerning(self.name):
            return WhisperRecogniser(self.folder, self.language, threads)

    def digest(self) -> str:
        return f"{self.weights_digest}-{self.language}" if self.language else self.weights_digest

    @property
    def must_guess_language(self) -> bool:
        return not self.language

    def has_gpu(self) -> bool:
        import ctranslate2

        return ctranslate2.get_cuda_device_count() > 0


@dataclass(frozen=True)
class CtcSpec(RecogniserSpec):
    """A CTC model of the wav2vec2 family. Its `language` names an adapter, as MMS has them."""

    environment = KEEPING_MEMORY

    weights_digest: str

    def open(self, threads: int = 1) -> Recogniser:
        from kaldi_ext.recognition.ctc import CtcRecogniser

        with concerning(self.name):
            return CtcRecogniser(self.name, self.language, threads)

    def digest(self) -> str:
        return self.weights_digest

    def has_gpu(self) -> bool:
        import torch

        return torch.cuda.is_available()
