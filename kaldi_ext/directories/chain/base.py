"""The folder of a chain model, whose network is in nnet3's format and reads Kaldi's features."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.directories.chain.checks import check_front_end, check_network
from kaldi_ext.directories.chain.own_files import is_own_file
from kaldi_ext.directories.chain.parts import FrontEndFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.types.transitions import TransitionModel


@dataclass(frozen=True, kw_only=True)
class ChainDir(RecogniserDir):
    """A chain model's directory, of any layout."""

    front_end_files: FrontEndFiles

    @property
    def sample_rate(self) -> int:
        return self.front_end_files.sample_rate()

    @property
    def acoustic_files(self) -> list[Path]:
        return [self.model, *self.front_end_files.paths]

    def _check_acoustic_model(self) -> TransitionModel:
        head = check_network(self.model)
        check_front_end(self.front_end_files, head, self.root)
        return head.transitions

    def _is_own(self, path: Path) -> bool:
        is_flat = self.model.parent == self.root
        is_read = path in self.front_end_files.paths
        return is_read or is_own_file(path.relative_to(self.root), self.is_vosk, is_flat)
