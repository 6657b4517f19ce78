"""The two models of an i-vector extractor: `final.dubm` and `final.ie`."""

import math

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, parse_numbers
from kaldi_ext.formats.gmm import parse_mixture
from kaldi_ext.formats.values import parse_matrix, parse_vector, single
from kaldi_ext.nnet3.ivectors import TotalVariability


def parse_ubm(reader: Reader) -> Floats:
    """Read a UBM as (Gaussians, 1 + 2 dim): each log-likelihood's factors of 1, x and x²."""
    constants, _, means_invvars, inv_vars = parse_mixture(reader)
    if means_invvars.shape != inv_vars.shape or not 0 < len(constants) == len(inv_vars):
        raise KaldiExtError("the arrays of the GMM disagree in size")
    return single(np.hstack([constants[:, None], means_invvars, -0.5 * inv_vars]))


def _parse_symmetric(reader: Reader) -> Floats:
    """Read a symmetric matrix, of which Kaldi stores the lower triangle, row by row."""
    if reader.binary:
        number = np.dtype("<f8" if reader.expect(b"DP", b"FP") == b"DP" else "<f4")
        rows = reader.size()
        packed = np.frombuffer(reader.take(rows * (rows + 1) // 2 * number.itemsize), number)
    else:
        packed = parse_numbers(reader.bracketed().split(), np.float64)
        rows = math.isqrt(2 * len(packed))
    if len(packed) != rows * (rows + 1) // 2:
        raise KaldiExtError("expected a symmetric matrix")
    matrix = np.zeros((rows, rows))
    lower = np.tril_indices(rows)
    matrix[lower] = packed
    matrix.T[lower] = packed
    return matrix


def _parse_head(reader: Reader) -> int:
    """Read an extractor up to its projections, and return their number."""
    reader.expect(b"<IvectorExtractor>")
    reader.expect(b"<w>")
    if parse_matrix(reader).size:
        raise KaldiExtError("has weights that depend on the i-vector, so it is not for online use")
    reader.expect(b"<w_vec>")
    parse_vector(reader)
    reader.expect(b"<M>")
    return reader.size()


def parse_extractor_shape(reader: Reader) -> tuple[int, ...]:
    """An extractor's (Gaussians, dim, i-vector dim), from the beginning of `final.ie`."""
    return _parse_head(reader), *parse_matrix(reader).shape


def parse_total_variability(reader: Reader) -> TotalVariability:
    projections = [parse_matrix(reader) for _ in range(_parse_head(reader))]
    reader.expect(b"<SigmaInv>")
    precisions = [_parse_symmetric(reader) for _ in projections]
    reader.expect(b"<IvectorOffset>")
    prior_offset = reader.real()
    reader.expect(b"</IvectorExtractor>")
    shapes = {matrix.shape for matrix in projections}
    if len(shapes) != 1 or any(len(matrix) != len(projections[0]) for matrix in precisions):
        raise KaldiExtError("the extractor's matrices disagree in size")
    return TotalVariability(np.array(projections, np.float64), np.array(precisions), prior_offset)
