"""GMM models and their accumulators."""

import re
import struct
from functools import lru_cache
from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, read_object, write_object
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.transitions import emit_transitions, parse_transitions
from kaldi_ext.formats.values import emit_array, parse_matrix, parse_vector, single
from kaldi_ext.types.gmm import Gmm, GmmStats
from kaldi_ext.types.transitions import TransitionModel

MAX_DIM = 10_000
_USUAL_START = b"<DiagGMM> <GCONSTS> FV \4"
_MODEL_PARTS = (b"<GCONSTS>", b"<WEIGHTS>", b"<MEANS_INVVARS>", b"<INV_VARS>")


@lru_cache(maxsize=1024)
def _binary_layout(size: int, dim: int) -> tuple[list[bytes], re.Pattern[bytes], int]:
    """A mixture as Kaldi writes it: the bytes around its four arrays, their pattern, its length."""
    rows = b"\4" + struct.pack("<i", size)
    shapes = [b"FV " + rows] * 2 + [b"FM " + rows + b"\4" + struct.pack("<i", dim)] * 2
    marks = [token + b" " + shape for token, shape in zip(_MODEL_PARTS, shapes, strict=True)]
    marks = [b"<DiagGMM> " + marks[0], *marks[1:], b"</DiagGMM> "]
    lengths = [4 * size] * 2 + [4 * size * dim] * 2
    pattern = b"".join(re.escape(m) + b"(.{%d})" % n for m, n in zip(marks, lengths, strict=False))
    return marks, re.compile(pattern + marks[-1], re.DOTALL), sum(map(len, marks)) + sum(lengths)


def _parse_usual_mixture(reader: Reader, dim: int) -> tuple[bytes, ...] | None:
    """The float32 bytes of the four arrays, if they are laid out as usual. This is the fast way."""
    head = reader.peek(len(_USUAL_START) + 4)
    size = int.from_bytes(head[len(_USUAL_START) :], "little")
    if not (reader.binary and head.startswith(_USUAL_START) and 0 < size * dim < 1 << 24):
        return None
    _, pattern, length = _binary_layout(size, dim)
    if match := pattern.fullmatch(reader.peek(length)):
        reader.take(length)
    return match.groups() if match else None


def parse_mixture(reader: Reader) -> tuple[Floats, Floats, Floats, Floats]:
    """Read a `DiagGMM`: its constants, if any, its weights, means / variances and 1 / variances."""
    reader.expect(b"<DiagGMM>", b"<DiagGMMBegin>")
    gconsts = np.zeros(0)
    if reader.expect(b"<GCONSTS>", b"<WEIGHTS>") == b"<GCONSTS>":
        gconsts = parse_vector(reader)
        reader.expect(b"<WEIGHTS>")
    weights = parse_vector(reader)
    reader.expect(b"<MEANS_INVVARS>")
    means_invvars = parse_matrix(reader)
    reader.expect(b"<INV_VARS>")
    inv_vars = parse_matrix(reader)
    reader.expect(b"</DiagGMM>", b"<DiagGMMEnd>")
    return gconsts, weights, means_invvars, inv_vars


def _parse_any_mixture(reader: Reader, dim: int) -> tuple[bytes, ...]:
    gconsts, weights, means_invvars, inv_vars = parse_mixture(reader)
    if not means_invvars.shape == inv_vars.shape == (len(weights), dim):
        raise KaldiExtError("the arrays of a pdf disagree in size")
    return tuple(single(array).tobytes() for array in (gconsts, weights, means_invvars, inv_vars))


def read_feature_dim(name: Name) -> int | None:
    """The dimension of a model's features, or None if the model is no GMM."""

    def parse(reader: Reader) -> int | None:
        parse_transitions(reader)
        if not reader.comes(b"<DIMENSION>"):
            return None
        reader.expect(b"<DIMENSION>")
        return reader.size()

    return read_object(name, parse, whole=False)


def parse_gmm(reader: Reader) -> Gmm:
    if reader.comes(b"<Nnet"):
        raise KaldiExtError("is a neural network model, and a GMM is needed here")
    if reader.comes(b"<SGMM>"):
        raise KaldiExtError("is a subspace GMM, and a diagonal GMM is needed here")
    if not reader.skip_space():
        raise KaldiExtError("has a transition model alone, and a GMM is needed here")
    reader.expect(b"<DIMENSION>")
    dim = reader.size()
    reader.expect(b"<NUMPDFS>")
    mixtures = [
        _parse_usual_mixture(reader, dim) or _parse_any_mixture(reader, dim)
        for _ in range(reader.size())
    ]
    if not mixtures or not dim:
        raise KaldiExtError("the GMM has no pdfs or no dimensions")
    stored, weights, means_invvars, inv_vars = (
        np.frombuffer(bytearray().join(parts), np.float32) for parts in zip(*mixtures, strict=True)
    )
    return Gmm(
        offsets_of([len(mixture[1]) // 4 for mixture in mixtures]),
        weights,
        means_invvars.reshape(-1, dim),
        inv_vars.reshape(-1, dim),
        stored if len(stored) == len(weights) else None,
    )


def emit_gmm(writer: Writer, gmm: Gmm) -> None:
    writer.token(b"<DIMENSION>")
    writer.integer(gmm.dim)
    writer.token(b"<NUMPDFS>")
    writer.integer(gmm.num_pdfs)
    gconsts = gmm.gconsts if gmm.stored_gconsts is None else gmm.stored_gconsts
    arrays = [single(array) for array in (gconsts, gmm.weights, gmm.means_invvars, gmm.inv_vars)]
    for first, end in pairwise(gmm.offsets.tolist()):
        if writer.binary:
            marks = _binary_layout(end - first, gmm.dim)[0]
            parts = (
                mark + array[first:end].tobytes()
                for mark, array in zip(marks, arrays, strict=False)
            )
            writer.stream.write(b"".join([*parts, marks[-1]]))
            continue
        writer.text("<DiagGMM> \n")
        for token, array in zip(_MODEL_PARTS, arrays, strict=True):
            writer.token(token)
            emit_array(writer, array[first:end])
        writer.text("</DiagGMM> \n")


def _checked(transitions: TransitionModel, gmm: Gmm) -> tuple[TransitionModel, Gmm]:
    if transitions.num_pdfs > gmm.num_pdfs:
        raise KaldiExtError(
            f"the transition model has {transitions.num_pdfs} pdfs and the GMM {gmm.num_pdfs}"
        )
    return transitions, gmm


def parse_model(reader: Reader) -> tuple[TransitionModel, Gmm]:
    return _checked(parse_transitions(reader), parse_gmm(reader))


def emit_model(writer: Writer, model: tuple[TransitionModel, Gmm]) -> None:
    emit_transitions(writer, model[0])
    emit_gmm(writer, model[1])


def parse_stats(reader: Reader) -> GmmStats:
    transition_counts = parse_vector(reader).astype(np.float64)
    if not reader.skip_space():
        raise KaldiExtError(
            "holds one vector of counts, as final.occs does, and no statistics of Gaussians:"
            " give the accumulators of acc-gmm or gmm-acc-stats-ali"
        )
    reader.expect(b"<NUMPDFS>")
    blocks, layouts = [], set()
    for pdf in range(reader.size()):
        reader.expect(b"<GMMACCS>")
        reader.expect(b"<VECSIZE>")
        dim = reader.size()
        reader.expect(b"<NUMCOMPONENTS>")
        size = reader.size()
        reader.expect(b"<FLAGS>")
        flags = reader.size("H")
        layouts.add((dim, flags))
        reader.expect(b"<OCCUPANCY>")
        columns = [parse_vector(reader)[:, None]]
        if not size or len(columns[0]) != size or dim > MAX_DIM or len(layouts) > 1:
            raise KaldiExtError(f"the statistics of pdf {pdf} disagree in size")
        for token, bit in (b"<MEANACCS>", 1), (b"<DIAGVARACCS>", 2):
            reader.expect(token)
            columns.append(parse_matrix(reader))
            if columns[-1].shape != ((size, dim) if flags & bit else (0, 0)):
                raise KaldiExtError(f"the statistics of pdf {pdf} disagree in size")
            if not flags & bit:
                columns[-1] = np.zeros((size, dim))
        reader.expect(b"</GMMACCS>")
        blocks.append(columns)
    if not blocks:
        raise KaldiExtError("the statistics have no pdfs")
    reader.expect(b"<total_like>")
    log_likelihood = reader.real()
    reader.expect(b"<total_frames>")
    frames = reader.real()
    if not reader.binary and not reader.peek(1):
        raise KaldiExtError("cut short in the last number")
    if not all(np.isfinite(column).all() for columns in blocks for column in columns):
        raise KaldiExtError("the statistics hold a NaN or an infinity")
    offsets = offsets_of([len(columns[0]) for columns in blocks])
    moments = np.block(blocks).astype(np.float64)
    return GmmStats(transition_counts, offsets, moments, log_likelihood, frames, flags)


def emit_stats(writer: Writer, stats: GmmStats) -> None:
    emit_array(writer, stats.transition_counts.astype(np.float64))
    writer.token(b"<NUMPDFS>")
    writer.integer(len(stats.offsets) - 1)
    dim = stats.moments.shape[1] // 2
    for block in np.split(single(stats.moments), stats.offsets[1:-1]):
        writer.token(b"<GMMACCS> <VECSIZE>")
        writer.integer(dim)
        writer.token(b"<NUMCOMPONENTS>")
        writer.integer(len(block))
        writer.token(b"<FLAGS>")
        writer.integer(stats.flags, "H")
        writer.token(b"<OCCUPANCY>")
        emit_array(writer, block[:, 0])
        writer.token(b"<MEANACCS>")
        emit_array(writer, block[:, 1 : 1 + dim] if stats.flags & 1 else block[:0])
        writer.token(b"<DIAGVARACCS>")
        emit_array(writer, block[:, 1 + dim :] if stats.flags & 2 else block[:0])
        writer.token(b"</GMMACCS>")
    writer.token(b"<total_like>")
    writer.real(stats.log_likelihood, "d")
    writer.token(b"<total_frames>")
    writer.real(stats.frames, "d")


def read_model(name: Name) -> tuple[TransitionModel, Gmm]:
    """Read a GMM system's `final.mdl`."""
    return read_object(name, parse_model)


def write_model(name: Name, transitions: TransitionModel, gmm: Gmm, binary: bool = True) -> None:
    """Write a GMM system's `final.mdl`."""
    write_object(name, emit_model, _checked(transitions, gmm), binary)


def read_stats(name: Name) -> GmmStats:
    """Read the accumulators of `gmm-acc-stats-ali` or `gmm-sum-accs`."""
    return read_object(name, parse_stats)


def write_stats(name: Name, stats: GmmStats, binary: bool = True) -> None:
    """Write accumulators for `gmm-est` or `gmm-sum-accs`."""
    write_object(name, emit_stats, stats, binary)
