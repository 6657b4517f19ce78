"""Whether each part of a model is there, whole, and made for the others.

Vosk loads some broken folders and fails only as it hears speech, or ends the whole process.
"""

import os
from pathlib import Path

import numpy as np

from kaldi_ext.directories.chain.parts import FrontEndFiles, GraphFiles
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.fst import check_fst, has_output_symbols, read_fst, read_fst_kind
from kaldi_ext.formats.nnet3_head import NnetHead, read_nnet_head
from kaldi_ext.formats.text import read_integer_lines, read_map, read_symbols
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.models.nnet3 import FEATURES, IVECTOR

_LFS_POINTER = b"version https://git-lfs"
_WORD_POSITIONS = {"nonword", "begin", "end", "internal", "singleton"}
_MAX_WORDS = 1 << 26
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
    given, taken = files.spectra_dim(), head.input_dims.get(FEATURES)
    if given and taken and (given >= taken if files.pitch_config else given != taken):
        raise KaldiExtError(
            f"{files.feature_config} gives features of {given} dimensions"
            f"{' before the pitch' if files.pitch_config else ''}, and the network takes {taken}"
        )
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
    for path in filter(None, (graph.fst, graph.grammar)):
        check_present(path)
        check_fst(path)
    _check_transition_ids(graph, len(head.transitions.log_probs) - 1)
    _check_words(graph.grammar or graph.fst, graph.directory / "words.txt")
    if graph.word_boundary:
        _check_word_boundary(graph.word_boundary, head.transitions.topology.phones)


def _check_transition_ids(graph: GraphFiles, highest: int) -> None:
    inputs = read_fst(graph.fst).inputs
    beyond = set(np.unique(inputs[inputs > highest]).tolist())
    if graph.grammar:
        require(graph.disambiguation)
        beyond.difference_update(*read_integer_lines(graph.disambiguation))
    if beyond:
        also = f", and that {graph.disambiguation} does not list" if graph.grammar else ""
        raise KaldiExtError(f"{graph.fst} has transition-ids that the model lacks{also}")


def _check_words(fst: Path, table: Path) -> None:
    """`table` counts only if the graph has none of its own."""
    if has_output_symbols(fst):
        return
    check_present(table)
    if read_fst_kind(fst) != "ngram":
        used = np.flatnonzero(np.bincount(read_fst(fst).outputs.clip(max=_MAX_WORDS)))
        if missing := set(used.tolist()) - {0} - read_symbols(table).keys():
            raise KaldiExtError(
                f"{table} lacks the word {min(missing)} of {fst.name}:"
                " it is cut short, or is of another graph"
            )


def _check_word_boundary(path: Path, phones: list[int]) -> None:
    positions = read_map(path)
    for phone in phones:
        if positions.get(str(phone)) not in _WORD_POSITIONS:
            raise KaldiExtError(f"{path} has no word position for the phone {phone}")
