"""A network's outputs, of a stated kind, as checked probabilities."""

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.values import read_vector, single
from kaldi_ext.types.network import softmax
from kaldi_ext.types.posterior import Posterior

SUM_TOLERANCE = 0.05  # compressed matrices are this inexact
MIN_SPARSE_SUM = 0.5  # on average: Posterior archives leave small entries out
PRIOR_FLOOR = 1e-4  # times a uniform prior, so that a class without frames cannot win them all


def _dense(posterior: Posterior, width: int | None) -> Floats:
    if width is None:
        raise KaldiExtError("is a Posterior, which does not say its width: give --num-classes")
    if len(posterior.labels) and not 0 <= posterior.labels.min() <= posterior.labels.max() < width:
        raise KaldiExtError(f"has a class outside 0 to {width - 1}")
    dense = np.zeros((len(posterior), width), np.float32)
    np.add.at(dense, (posterior.times, posterior.labels), posterior.weights)
    return dense


def _apparent_kind(values: Floats, is_sparse: bool) -> str:
    with np.errstate(over="ignore", invalid="ignore"):
        sums = values.sum(axis=1)
        if values.min() >= -1e-3 and sums.max() <= 1 + SUM_TOLERANCE:
            if sums.mean() >= MIN_SPARSE_SUM if is_sparse else sums.min() >= 1 - SUM_TOLERANCE:
                return "probabilities"
        elif np.abs(np.exp(np.maximum(values, -60)).sum(axis=1) - 1).max() <= 4 * SUM_TOLERANCE:
            return "log-probabilities"
    return "logits or log-likelihoods"


def as_probabilities(outputs: Floats | Posterior, kind: str, width: int | None) -> Floats:
    """The (frames, classes) posteriors. Log-likelihoods become those under uniform priors."""
    values = _dense(outputs, width) if isinstance(outputs, Posterior) else single(outputs)
    if not len(values):
        raise KaldiExtError("has no frames")
    if width is not None and values.shape[1] != width:
        raise KaldiExtError(f"has {values.shape[1]} classes, where {width} are expected")
    if not np.isfinite(values.max(axis=1)).all():
        raise KaldiExtError("holds a NaN or an infinity")
    apparent = _apparent_kind(values, isinstance(outputs, Posterior))
    # Log-probabilities are logits too, and give the same result.
    if kind not in apparent.split() and (kind, apparent) != ("logits", "log-probabilities"):
        raise KaldiExtError(f"by its row sums it holds {apparent}, and --posterior-kind is {kind}")
    return np.maximum(values, 0) if kind == "probabilities" else softmax(values)


def priors_from(counts: Floats) -> Floats:
    """Floored probabilities in float32, from (classes,) counts."""
    priors = np.maximum(counts / counts.sum(), PRIOR_FLOOR / len(counts))
    return single(priors / priors.sum())


def read_priors(name: Name, size: int | None) -> Floats:
    """Read priors from a Kaldi vector of counts or probabilities."""
    counts = read_vector(name).astype(np.float64)
    if size is not None and len(counts) != size:
        raise KaldiExtError(f"{name}: has {len(counts)} priors, and the model has {size} classes")
    if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise KaldiExtError(f"{name}: priors must be finite counts, none negative and not all zero")
    return priors_from(counts)
