"""The folder of an encoder model: a Kaldi model directory that holds all that it needs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from kaldi_ext.directories.chain.checks import check_ending, check_present, check_safetensors
from kaldi_ext.directories.chain.copying import whole_model
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.own_files import GRAPH_FILES, is_listed_file
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.files import BORROWED_DIR, RECORD, check_same_phones
from kaldi_ext.directories.kaldi.feature_files import BORROWED_RECORD, check_borrowed
from kaldi_ext.directories.kaldi.model_dir import FORMAT_VERSION, ModelDir, reading_record
from kaldi_ext.directories.kaldi.new_lang import LANG_DIR, LANG_NAMES, write_lang
from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.lexicon.biphones import SILENCE_PHONE
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import TransitionModel

ENCODER = "encoder"  # the family
CTC_TOP = "ctc"  # the top that gives a CTC model's posteriors, which the output rows then weight
TOP_FILE = "top.safetensors"  # the weights between the encoder and the output rows
ROWS_FILE = "output.mat"  # a row of weights for each pdf
GRAPH_DIR = "graph"
_ACOUSTIC_FILES = (RECORD, "final.mdl", "tree", "frame_subsampling_factor", TOP_FILE, ROWS_FILE)
_FILES_BY_FOLDER = {
    "": (*_ACOUSTIC_FILES, "phones.txt"),
    BORROWED_DIR: (BORROWED_RECORD, "*config.json", "model*.safetensors*"),
    GRAPH_DIR: GRAPH_FILES,
    LANG_DIR: LANG_NAMES,
}


@dataclass(frozen=True)
class EncoderSettings:
    """How an encoder model is run.

    top: the kind of network above the encoder.  stride: the encoder's frames for each of the HMMs.
    window_seconds, margin_seconds: of the windows in which it takes long audio.
    """

    top: str
    stride: int
    window_seconds: float
    margin_seconds: float
    acoustic_scale: float

    @classmethod
    def read(cls, model: ModelDir) -> "EncoderSettings":
        with reading_record(model):
            entries = model.record["model"]
            values = {spec.name: spec.type(entries[spec.name]) for spec in fields(cls)}  # type: ignore[operator]
            for name, value in values.items():
                if name != "top" and not 0 < value < 100:
                    raise ValueError(repr(name))
        return cls(**values)


def is_encoder_dir(root: Path) -> bool:
    """Whether a Kaldi model directory is an encoder model's, even if it lacks one of its files."""
    return any((root / name).exists() for name in (TOP_FILE, ROWS_FILE))


@dataclass(frozen=True, kw_only=True)
class EncoderDir(RecogniserDir):
    """The folder of an encoder model, with its own graph unless the options name another."""

    graph: GraphFiles

    @classmethod
    def read(cls, root: Path, options: ChainInputOptions) -> "EncoderDir":
        check_present(*(root / name for name in (*_ACOUSTIC_FILES, ORTHOGRAPHY_FILE)))
        graph_dir = Path(options.graph_dir or root / GRAPH_DIR)
        check_present(graph_dir / "HCLG.fst", graph_dir / "phones.txt")
        lang = Path(options.lang) if options.lang else None
        for folder in filter(None, (graph_dir, lang)):
            check_same_phones(root, folder)
        return cls(
            root=root,
            model=root / "final.mdl",
            graph=GraphFiles.find(graph_dir),
            subsampling=ModelDir(root).subsampling,
            silence_phones=[SILENCE_PHONE],
            lang_files=LangFiles.of(lang, root / "tree") if lang else None,
        )

    @property
    def is_ctc(self) -> bool:
        """Whether it was made of a CTC model, and not by train-nnet."""
        return EncoderSettings.read(ModelDir(self.root)).top == CTC_TOP

    @property
    def acoustic_files(self) -> list[Path]:
        return [self.root / name for name in (*_ACOUSTIC_FILES, BORROWED_DIR)]

    @property
    def weight_files(self) -> list[Path]:
        names = RECORD, TOP_FILE, ROWS_FILE, f"{BORROWED_DIR}/{BORROWED_RECORD}"
        return [self.model, *(self.root / name for name in names)]

    @property
    def lexicon_files(self) -> LangFiles | GraphFiles:
        return self.lang_files or self.graph.in_parts()

    def follow_graph(self) -> None:
        write_lang(self.root / LANG_DIR, self.graph.directory, ModelDir(self.root).transitions)

    def _check_acoustic_model(self) -> TransitionModel:
        model = ModelDir(self.root)
        EncoderSettings.read(model)
        check_ending(self.root / "tree", "EndContextDependency")
        check_borrowed(self.root / BORROWED_DIR)
        check_safetensors(self.root / TOP_FILE)
        read_matrix(self.root / ROWS_FILE)
        self.orthography()
        return model.transitions

    def _is_own(self, path: Path) -> bool:
        return is_listed_file(path.relative_to(self.root), _FILES_BY_FOLDER)

    def _files(self) -> Iterator[Path]:
        return whole_model(self.root)


def write_encoder_system(
    folder: Path, stage: str, settings: EncoderSettings, system: System, subsampling: int
) -> None:
    """Write the record, the tree and the transition model. They hold no path of the user's."""
    record = {"format_version": FORMAT_VERSION, "family": ENCODER, "stage": stage}
    write_record(folder / RECORD, record | {"model": asdict(settings)})
    write_tree(folder / "tree", system.tree)
    write_transitions(folder / "final.mdl", system.transitions)
    write_lines(folder / "frame_subsampling_factor", [str(subsampling)])
