"""Whether each part of a model is there, whole, and made for the others.

Only the two ends of the large files are read, so that this is quick for a model of any size.
"""

import os
from pathlib import Path

from kaldi_ext.directories.chain.parts import FrontEndFiles, GraphFiles
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.nnet3_head import NnetHead, read_nnet_head
from kaldi_ext.formats.text import read_integer_lines, read_map
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.models.nnet3 import IVECTOR

_LFS_POINTER = b"version https://git-lfs"
_WORD_POSITIONS = {"nonword", "begin", "end", "internal", "singleton"}
_AGAIN = "download or copy the model again"


def check_present(*paths: Path) -> None:
    """For the files that cannot be empty."""
    require(*paths)
    for path in paths:
        if path.is_dir():
            raise KaldiExtError(f"{path} is a folder, and must be a file")
        with open(path, "rb") as stream:
            start = stream.read(len(_LFS_POINTER))
        if not start:
            raise KaldiExtError(f"{path} is empty: {_AGAIN}")
        if start == _LFS_POINTER:
            raise KaldiExtError(f"{path} is only Git LFS's pointer to the file: run `git lfs pull`")


def check_ending(path: Path, token: str) -> None:
    """A Kaldi object ends with its closing token, in binary as in text."""
    check_present(path)
    with open(path, "rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 2 * len(token)))
        if not stream.read().rstrip().endswith(token.encode()):
            raise KaldiExtError(f"{path} is cut short, or lacks its closing {token}: {_AGAIN}")


def check_network(path: Path) -> NnetHead:
    check_present(path)
    return read_nnet_head(path)


def check_front_end(files: FrontEndFiles, head: NnetHead, root: Path) -> None:
    if IVECTOR in head.input_dims and files.extractor is None:
        raise KaldiExtError(f"the network needs i-vectors: {root / 'ivector/final.ie'} is missing")
    require(*files.paths)
    files.sample_rate()
    matrices = [files.cmvn_stats] if files.cmvn_stats else []
    if files.extractor:
        directory = files.extractor.directory
        check_ending(directory / "final.ie", "</IvectorExtractor>")
        check_ending(directory / "final.dubm", "</DiagGMM>")
        matrices += [directory / "final.mat", directory / "global_cmvn.stats"]
    for path in matrices:
        check_present(path)
        read_matrix(path)


def check_graph(graph: GraphFiles, head: NnetHead) -> None:
    check_present(graph.fst)
    if graph.grammar:
        check_present(graph.grammar)
        require(graph.disambiguation)
        read_integer_lines(graph.disambiguation)
    if graph.word_boundary:
        _check_word_boundary(graph.word_boundary, head.transitions.topology.phones)


def _check_word_boundary(path: Path, phones: list[int]) -> None:
    """Vosk ends the process when it hears a phone that the file lacks."""
    positions = read_map(path)
    for phone in phones:
        if positions.get(str(phone)) not in _WORD_POSITIONS:
            raise KaldiExtError(f"{path} has no word position for the phone {phone}")
