"""The models that `transcribe --align true` takes, and the aligner that each of them gets."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.acoustic.lexicon import read_lexicon, read_model_lexicon
from kaldi_ext.acoustic.loading import load_acoustic_model
from kaldi_ext.acoustic.model import AcousticModel, Scorer
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.alignment.forced import LANG_FILES
from kaldi_ext.directories.chain.checks import check_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.files import check_same_phones, require_kaldi_files
from kaldi_ext.directories.kaldi.chain_dir import find_silence_phones, graphs_of
from kaldi_ext.directories.kaldi.encoder_dir import is_encoder_dir
from kaldi_ext.directories.kaldi.first_pass import find_first_pass
from kaldi_ext.directories.kaldi.front_end_files import the_one
from kaldi_ext.directories.kaldi.model_dir import NNET3, ModelDir
from kaldi_ext.directories.kinds import ModelKind, find_model, is_hub_model
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.options.transcribe import TranscribeOptions
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.specs import FolderSpec
from kaldi_ext.steps.transcribe.aligning import ChainAligner, KaldiAligner, TextSettings

log = logging.getLogger("kaldi_ext")


def find_aligner(name: str | Path, scratch: Path, options: TranscribeOptions) -> RecogniserSpec:
    """Find and check the model, as a recogniser that times each recording's own text."""
    if is_hub_model(name):
        raise KaldiExtError(
            f"--align true needs a Vosk, Kaldi or encoder model, and {name} is none"
        )
    kind, root = find_model(Path(name))
    is_kaldi = (
        kind is ModelKind.KALDI and (root / "final.mdl").exists() and not is_encoder_dir(root)
    )
    if is_kaldi and ModelDir(root).family not in (NNET3, "combination"):
        return _find_kaldi_dir(ModelDir(root), options)
    spec = find_recogniser(name, scratch, options.language, options)
    if not isinstance(spec, FolderSpec):
        raise KaldiExtError(f"{name} is a combination: align with one of its members")
    directory = spec.directory
    lexicon_dir = directory.lang or directory.needed_graph().directory
    settings = TextSettings(
        lexicon_dir, directory.silence_phones, options.language, spec.orthography(), options.refine
    )
    if options.format in ("eaf", "textgrid") and not (lexicon_dir / "phones.txt").exists():
        log.info("%s has no phones.txt to name its phones, so they get no tier", name)
    return _FolderAlignerSpec(directory, settings)


def _find_kaldi_dir(model: ModelDir, options: TranscribeOptions) -> RecogniserSpec:
    """Check a directory of any other family. It needs --lang, or else chain HMMs and a graph."""
    if options.lang:
        folder = Path(options.lang)
        require_kaldi_files(folder, *LANG_FILES, "phones/align_lexicon.int")
    elif model.transitions.topology.is_plain:
        raise KaldiExtError(f"to align with {model.path}, name its lang with --lang")
    else:
        graphs = [Path(options.graph_dir)] if options.graph_dir else graphs_of(model.path)
        folder = the_one(graphs, "decoding graph", "--graph-dir, or a lang with --lang", model.path)
        with concerning(model.path):
            check_graph(GraphFiles.find(folder), model.transitions)
    check_same_phones(model.path, folder)
    if system := _speaker_independent_system(model):
        log.info("%s takes fMLLR, so the unadapted GMM of %s aligns", model.path, system.path)
    silence = find_silence_phones(model.path, [folder])
    orthography = read_orthography(model.path)
    settings = TextSettings(folder, silence, options.language, orthography, options.refine)
    return (_LangAlignerSpec if options.lang else _GraphAlignerSpec)(model.path, options, settings)


def _speaker_independent_system(model: ModelDir) -> ModelDir | None:
    """The SAT system whose GMM aligns in place of a model that needs fMLLR transforms."""
    if not (family_of(model).takes_fmllr and (model.is_sat or model.sat_origin)):
        return None
    if system := find_first_pass(model):
        return system
    raise KaldiExtError(f"{model.path} reads fMLLR features: align with its SAT system instead")


@dataclass(frozen=True)
class _FolderAlignerSpec(RecogniserSpec):
    """A Vosk, chain or encoder model, with the lexicon of its lang or its graph."""

    directory: RecogniserDir
    settings: TextSettings

    def open(self, threads: int = 1) -> Recogniser:
        model = load_acoustic_model(self.directory)
        lexicon = read_model_lexicon(self.directory, model.transitions)
        return ChainAligner(model, lexicon, self.settings)

    def digest(self) -> str:
        return self.settings.digest(self.directory.weight_files)

    @property
    def sources(self) -> list[Path]:
        return self.directory.sources


@dataclass(frozen=True)
class _KaldiDirAlignerSpec(RecogniserSpec):
    """A Kaldi directory, whose family loads its acoustic model."""

    root: Path
    options: TranscribeOptions
    settings: TextSettings

    def _load(self) -> tuple[AcousticModel, ModelDir]:
        """The model that aligns, and the directory of its tree."""
        directory = ModelDir(self.root)
        model = family_of(directory).load_for_audio(self.options)
        if system := _speaker_independent_system(directory):
            scorer = Scorer(system.unadapted_gmm)
            return replace(model, scorer=scorer, transitions=system.transitions), system
        return model, directory

    @property
    def _files(self) -> list[Path]:
        names = "final.mdl", *family_of(ModelDir(self.root)).files
        return [self.root / name for name in names if (self.root / name).is_file()]

    def digest(self) -> str:
        return self.settings.digest(self._files)

    @property
    def sources(self) -> list[Path]:
        return [*self._files, self.settings.lexicon_dir]


@dataclass(frozen=True)
class _LangAlignerSpec(_KaldiDirAlignerSpec):
    """A Kaldi directory with a lang, as the stage `align` takes them."""

    adapts = True

    def open(self, threads: int = 1) -> Recogniser:
        return KaldiAligner(*self._load(), self.settings)


@dataclass(frozen=True)
class _GraphAlignerSpec(_KaldiDirAlignerSpec):
    """A Kaldi directory with chain HMMs, and with the lexicon of its graph."""

    def open(self, threads: int = 1) -> Recogniser:
        model, _ = self._load()
        settings = self.settings
        graph = GraphFiles.find(settings.lexicon_dir)
        silence = settings.silence_phones
        lexicon = read_lexicon(graph, model.transitions, silence, settings.orthography)
        return ChainAligner(model, lexicon, settings)
