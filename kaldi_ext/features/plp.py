"""PLP cepstra from mel energies (Hermansky, 1990), as `compute-plp-feats` gives them."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from kaldi_ext.arrays import Floats

_TINY = float(np.finfo(np.float32).tiny)
_MIN_ERROR_RATIO = 1e-5  # of one step of the recursion, for a signal that is wholly predictable


@dataclass
class PlpOptions:
    """The options that PLP has beyond a filterbank's, with Kaldi's defaults."""

    lpc_order: int = 12
    num_ceps: int = 13
    compress_factor: float = 0.33333
    cepstral_lifter: int = 22
    cepstral_scale: float = 1.0
    htk_compat: bool = False


def lifter_scales(dim: int, lifter: float) -> Floats:
    """The (dim,) factors of cepstral liftering."""
    return 1 + lifter / 2 * np.sin(np.pi * np.arange(dim) / (lifter or 1))


def plp_cepstra(fbank: Floats, centres: Floats, options: PlpOptions) -> Floats:
    """The (frames, num_ceps) PLP features of mel bands with these (bands,) centres in hertz.

    fbank: (frames, bands) linear energies, perhaps after a column of log energy to replace C0.
    """
    energies = np.maximum(fbank[:, -len(centres) :], _TINY)
    squares = centres**2
    equal_loudness = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    loudness = (energies * equal_loudness) ** options.compress_factor
    spectrum = np.pad(loudness, ((0, 0), (1, 1)), "edge")
    autocorrelation = dct(spectrum, type=1) / (2 * (len(centres) + 1))
    coefficients, errors = _linear_prediction(autocorrelation, options.lpc_order)

    cepstra = np.zeros((len(fbank), options.num_ceps))
    cepstra[:, 0] = np.maximum(np.log(errors), 0)
    for n in range(1, options.num_ceps):
        earlier = cepstra[:, 1:n] * coefficients[:, n - 1 : 0 : -1]
        cepstra[:, n] = -coefficients[:, n] - earlier @ np.arange(1, n) / n
    cepstra *= options.cepstral_scale * lifter_scales(options.num_ceps, options.cepstral_lifter)
    if fbank.shape[1] > len(centres):
        cepstra[:, 0] = fbank[:, 0]
    if options.htk_compat:
        cepstra = np.roll(cepstra, -1, axis=1)
    return cepstra.astype(np.float32)


def _linear_prediction(autocorrelation: Floats, order: int) -> tuple[Floats, Floats]:
    """Levinson and Durbin's (frames, order + 1) inverse filters, and their (frames,) errors."""
    coefficients = np.zeros((len(autocorrelation), order + 1))
    coefficients[:, 0] = 1
    errors = autocorrelation[:, 0].copy()
    for n in range(1, order + 1):
        reflection = (coefficients[:, :n] * autocorrelation[:, n:0:-1]).sum(axis=1) / errors
        coefficients[:, : n + 1] -= reflection[:, None] * coefficients[:, n::-1]
        errors *= np.maximum(1 - reflection**2, _MIN_ERROR_RATIO)
    return coefficients, errors
