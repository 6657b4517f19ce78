"""Whether each part of a model is there, whole, and made for the others.

Vosk loads some broken folders and fails only as it hears speech, or ends the whole process.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from kaldi_ext.directories.chain.parts import (
    EXTRACTOR_MODELS,
    ExtractorFiles,
    FrontEndFiles,
    GraphFiles,
)
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.formats.codec import read_object
from kaldi_ext.formats.fst import check_fst, has_output_symbols, read_fst, read_fst_kind
from kaldi_ext.formats.ivectors import parse_extractor_shape, parse_ubm
from kaldi_ext.formats.nnet3_head import NnetHead, read_nnet_head
from kaldi_ext.formats.text import read_integer_lines, read_map, read_symbols
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.lattice.phones import check_graph_hmms
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR
from kaldi_ext.types.transitions import TransitionModel

_LFS_POINTER = b"version https://git-lfs"
_WORD_POSITIONS = {"nonword", "begin", "end", "internal", "singleton"}
_MAX_WORDS = 1 << 26
_AGAIN = "download or copy the model again"


def check_present(*paths: Path) -> None:
    """Fail if one of these files is missing or empty."""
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
    """Fail unless a Kaldi object ends with its closing token, in binary or in text."""
    check_present(path)
    with open(path, "rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - 2 * len(token)))
        if not stream.read().rstrip().endswith(token.encode()):
            raise KaldiExtError(f"{path} is cut short, or lacks its closing {token}: {_AGAIN}")


def check_safetensors(path: Path) -> None:
    """Fail unless a file of weights is as long as its header says. It needs no extra."""
    check_present(path)
    size = path.stat().st_size
    with open(path, "rb") as stream, suppress(ValueError, TypeError, KeyError, AttributeError):
        header = json.loads(stream.read(min(int.from_bytes(stream.read(8), "little"), size)))
        ends = (entry["data_offsets"][1] for name, entry in header.items() if name[:2] != "__")
        if stream.tell() + max(ends, default=0) == size:
            return
    raise KaldiExtError(f"{path} is cut short or damaged: {_AGAIN}")


def check_network(path: Path) -> NnetHead:
    check_present(path)
    return read_nnet_head(path)


def check_front_end(files: FrontEndFiles, head: NnetHead, root: Path) -> None:
    if IVECTOR in head.input_dims and files.extractor is None:
        raise KaldiExtError(f"the network needs i-vectors: {root / 'ivector/final.ie'} is missing")
    require(*files.paths)
    files.sample_rate()
    given, taken = files.feature_dim(), head.input_dims.get(FEATURES)
    if given and taken and (given >= taken if files.pitch_config else given != taken):
        raise KaldiExtError(
            f"{files.feature_config} gives features of {given} dimensions"
            f"{' before the pitch' if files.pitch_config else ''}, and the network takes {taken}"
        )
    if files.cmvn_stats:
        _check_cmvn_stats(files.cmvn_stats, taken)
    if files.extractor:
        check_extractor(files.extractor, given, head.input_dims.get(IVECTOR))


def _check_cmvn_stats(path: Path, dim: int | None) -> None:
    check_present(path)
    shape = read_matrix(path).shape
    if dim and shape != (2, dim + 1):
        raise KaldiExtError(f"{path} is not CMVN statistics for features of {dim} dimensions")


def check_extractor(
    files: ExtractorFiles, dim: int | None = None, ivector_dim: int | None = None
) -> None:
    """Check an i-vector extractor against the features' and the i-vector's known dimensions."""
    require(*files.paths)
    extractor, ubm, lda, stats = (files.directory / name for name in EXTRACTOR_MODELS)
    check_ending(extractor, "</IvectorExtractor>")
    check_ending(ubm, "</DiagGMM>")
    check_present(lda)
    _check_cmvn_stats(stats, dim)
    gaussians, lda_dim, own_dim = read_object(extractor, parse_extractor_shape, whole=False)
    if ivector_dim not in (None, own_dim):
        raise KaldiExtError(
            f"{extractor} gives i-vectors of {own_dim} dimensions, and the network takes"
            f" {ivector_dim}: it is of another model"
        )
    spliced_dim = (read_matrix(stats).shape[1] - 1) * (sum(files.context()) + 1)
    lda_fits = read_matrix(lda).shape in ((lda_dim, spliced_dim), (lda_dim, spliced_dim + 1))
    if not lda_fits or read_object(ubm, parse_ubm).shape != (gaussians, 1 + 2 * lda_dim):
        raise KaldiExtError(
            f"{files.directory}: the files of the i-vector extractor disagree in size"
        )


def check_graph(graph: GraphFiles, transitions: TransitionModel) -> None:
    if graph.is_static and not graph.fst.exists():
        raise KaldiExtError(f"{graph.fst} is missing, and so is HCLr.fst: there is no graph")
    for path in filter(None, (graph.fst, graph.grammar)):
        check_present(path)
        check_fst(path)
    _check_transition_ids(graph, len(transitions.log_probs) - 1)
    with concerning(graph.fst):
        check_graph_hmms(read_fst(graph.fst), transitions)
    _check_words(graph.grammar or graph.fst, graph.directory / "words.txt")
    if graph.word_boundary:
        _check_word_boundary(graph.word_boundary, transitions.topology.phones)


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
    """Check a graph's word table. `table` counts only if the graph has none of its own."""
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
