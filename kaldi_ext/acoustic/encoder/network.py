"""The copy of a borrowed network that a model directory holds."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.directories.files import link_folder
from kaldi_ext.directories.kaldi.feature_files import BORROWED_RECORD
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.records import read_record, write_record


@dataclass(frozen=True)
class BorrowedNetwork:
    """A model directory's copy of a pretrained network.

    source: what --network was.  digest: of the files in `folder`.
    layer: the one of `layers` that the model reads.
    may_round: whether it runs in bfloat16 where the hardware has that, as it did in training.
    """

    folder: Path
    source: str
    digest: str
    timing: Timing
    layers: list[str]
    layer: str
    may_round: bool = False

    @classmethod
    def read(cls, folder: Path) -> "BorrowedNetwork":
        path = folder / BORROWED_RECORD
        require(path)
        entries = read_record(path)
        try:
            timing = Timing(float(entries["first_frame"]), float(entries["frame_step"]))
            names = [str(entries[name]) for name in ("source", "digest", "layer")]
            source, digest, layer = names
            may_round = entries.get("may_round") is True
            network = cls(folder, source, digest, timing, list(entries["layers"]), layer, may_round)
        except (KeyError, TypeError, ValueError) as error:
            raise KaldiExtError(f"{path}: the entry {error} is missing or broken") from error
        if layer not in network.layers or not digest.isalnum() or not 0 <= timing.first < 1:
            raise KaldiExtError(f"{path}: its layer, digest or first_frame is not valid")
        if not 0 < timing.step < 1:
            raise KaldiExtError(f"{path}: its frame_step is not valid")
        return network

    @property
    def public_name(self) -> str:
        """Its name on the hub, or else that of its folder without the user's path."""
        return Path(self.source).resolve().name if Path(self.source).exists() else self.source

    @property
    def cache_digest(self) -> str:
        """The name of its layers in the cache. Rounded ones differ a little from the exact ones."""
        if self.may_round:
            return sha256(f"{self.digest} in bfloat16".encode()).hexdigest()
        return self.digest

    def write(self, folder: Path) -> None:
        """Store the network with its description, from which `read` takes it again."""
        link_folder(self.folder, folder)
        self.write_record(folder)

    def write_record(self, folder: Path) -> None:
        entries = {
            "source": self.source,
            "digest": self.digest,
            "first_frame": self.timing.first,
            "frame_step": self.timing.step,
            "layers": self.layers,
            "layer": self.layer,
        }
        if self.may_round:
            entries["may_round"] = True
        write_record(folder / BORROWED_RECORD, entries)
