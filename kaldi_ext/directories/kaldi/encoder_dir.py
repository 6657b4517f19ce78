"""The folder of an encoder model: a Kaldi model directory that holds all that it needs."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path

from kaldi_ext.directories.files import RECORD
from kaldi_ext.directories.kaldi.model_dir import FORMAT_VERSION, ModelDir, reading_record
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.types.system import System

ENCODER = "encoder"  # the family
TOP_FILE = "top.safetensors"  # the weights between the encoder and the output rows
ROWS_FILE = "output.mat"  # a row of weights for each pdf
GRAPH_DIR = "graph"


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


def write_encoder_system(
    folder: Path, stage: str, settings: EncoderSettings, system: System, subsampling: int
) -> None:
    """Write the record, the tree and the transition model. They hold no path of the user's."""
    record = {"format_version": FORMAT_VERSION, "family": ENCODER, "stage": stage}
    write_record(folder / RECORD, record | {"model": asdict(settings)})
    write_tree(folder / "tree", system.tree)
    write_transitions(folder / "final.mdl", system.transitions)
    write_lines(folder / "frame_subsampling_factor", [str(subsampling)])
