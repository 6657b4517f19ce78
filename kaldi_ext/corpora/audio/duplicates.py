"""Finding copies of a recording by its sound, though they were re-encoded, padded or cut.

The spectrum around each peak of loudness is hashed, and equal hashes propose a pair and a lag.
The two waveforms then decide. Two takes of one sentence have like spectra, but unlike waveforms.
"""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.audio.clips import FULL_SCALE, Clip
from kaldi_ext.runner.threads import thread_pool

_RATE = 2000  # every codec and sampling rate keeps the waveform below half of this
_LOWEST = 150  # Hz; hum and rumble lie below
_CHUNK_SECONDS = 60
_WINDOW = 128  # samples
_HOP = 16
_CELL = 8  # frames
_CELLS = 8  # around a peak
_PEAK_REACH = 12  # frames on each side, that a peak is louder than
_PEAK_FLOOR = 0.15  # of the loudest within a few seconds
_HASHES = 8
_HASH_BITS = 24
_MAX_DIFFERING_BITS = 28  # of all the hashes of two peaks
_NEIGHBOURS = 4  # with the same hash, that a peak is compared with
_TRIED_LAGS = 3
_LAG_REACH = 64  # samples
_STRETCH = 8000  # samples that are compared at once
_STRETCHES = 16
_MIN_CORRELATION = 0.85
# The briefer the loud part of a sound, the better two takes of it can agree by chance.
_LOUD_SECONDS = (0.04, 0.12, 0.25, 0.5, 0.75)
_MIN_DETAIL_CORRELATIONS = (0.96, 0.85, 0.82, 0.6, 0.0)  # times the plain correlation
_GAIN_REACH = 32  # samples on each side, over which loudness is evened out
_GAIN_FLOOR = 0.01  # of the greatest power
_WHITENING_REACH = 15  # Hz on each side
_WHITENING_FLOOR = 0.03  # of the mean power, so that a codec's noise stays small
_MIN_SHARED = 0.5  # of the shorter one's energy
_BIT_COUNTS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class Fingerprint(NamedTuple):
    """A clip's fingerprint. digest: of the samples.  wave: (samples,), at a low rate.

    peaks: (peaks,), places in `wave`.  hashes: (peaks, hashes).
    """

    digest: str
    wave: Floats
    peaks: Ints
    hashes: Ints


def _low_band(levels: Floats, rate: int) -> Floats:
    seconds = np.pad(levels, (0, -len(levels) % rate)).reshape(-1, rate)
    spectra = np.fft.rfft(seconds)[:, : _RATE // 2]
    spectra[:, :_LOWEST] = 0
    wave = np.fft.irfft(spectra, _RATE).ravel() * (_RATE / rate / FULL_SCALE)
    return wave[: len(levels) * _RATE // rate].astype(np.float16)


def _running(values: Floats, reach: int) -> Floats:
    """(frames, ..., 2 x reach + 1): the values around each frame."""
    padding = [(reach, reach)] + [(0, 0)] * (values.ndim - 1)
    return sliding_window_view(np.pad(values, padding), 2 * reach + 1, axis=0)


@cache
def _directions(dim: int) -> Floats:
    return np.random.default_rng(0).standard_normal((dim, _HASHES * _HASH_BITS), np.float32)


def _hashed_peaks(wave: Floats) -> tuple[Ints, Ints]:
    margin = _CELL * _CELLS * _HOP
    frames = sliding_window_view(np.pad(wave.astype(np.float32), margin), _WINDOW)[::_HOP]
    spectra = np.abs(np.fft.rfft(frames * np.hanning(_WINDOW).astype(np.float32)))
    spectra = spectra[:, _LOWEST * _WINDOW // _RATE :]
    loudness = np.convolve(spectra.sum(axis=1), np.hanning(2 * _CELL + 1), "same")
    is_peak = loudness == _running(loudness, _PEAK_REACH).max(axis=1)
    peaks = np.flatnonzero(is_peak & (loudness > 0))
    if len(peaks):
        peaks = peaks[loudness[peaks] > _PEAK_FLOOR * _running(loudness[peaks], 8).max(axis=1)]
    around = peaks[:, None] + np.arange(_CELL * _CELLS) - _CELL * _CELLS // 2
    patches = spectra.take(around, axis=0, mode="clip")
    cells = np.sqrt(patches.reshape(len(peaks), _CELLS, _CELL, spectra.shape[1]).sum(axis=2))
    # Without the envelope and whatever is steady, what remains is the course of the harmonics.
    detail = cells[:, :, 2:] - cells[:, :, :-2]
    detail -= detail.mean(axis=1, keepdims=True)
    dim = _CELLS * detail.shape[2]
    bits = detail.reshape(-1, dim) @ _directions(dim) > 0
    hashes = bits.reshape(-1, _HASHES, _HASH_BITS) @ (1 << np.arange(_HASH_BITS))
    return peaks * _HOP - margin, hashes.astype(np.uint32)


def fingerprint(clip: Clip) -> Fingerprint:
    """A clip's fingerprint, which takes 15 MB for an hour and outlives the clip's file."""
    digest = hashlib.sha1(str(clip.rate).encode())
    waves = [np.zeros(0, np.float16)]
    peaks = [np.zeros(0, int)]
    hashes = [np.zeros((0, _HASHES), np.uint32)]
    for start in range(0, int(np.ceil(clip.seconds)), _CHUNK_SECONDS):
        levels = clip.part(start, start + _CHUNK_SECONDS).samples(clip.rate)
        digest.update(levels.data)
        waves.append(_low_band(levels, clip.rate))
        new_peaks, new_hashes = _hashed_peaks(waves[-1])
        peaks.append(new_peaks + start * _RATE)
        hashes.append(new_hashes)
    return Fingerprint(
        digest.hexdigest(), np.concatenate(waves), np.concatenate(peaks), np.concatenate(hashes)
    )


def fingerprints(clips: Sequence[Clip]) -> list[Fingerprint]:
    with thread_pool() as pool:
        return list(pool.map(fingerprint, clips))


def _proposals(prints: Sequence[Fingerprint]) -> Iterator[tuple[int, int, int]]:
    """Likely copies, best first: two indices, and how much later the second has a sound."""
    owners = np.repeat(np.arange(len(prints)), [len(item.peaks) for item in prints])
    peaks = np.concatenate([item.peaks for item in prints])
    hashes = np.concatenate([item.hashes for item in prints])
    found = []
    for column in hashes.T:
        order = np.argsort(column, kind="stable")
        for step in range(1, _NEIGHBOURS + 1):
            one, other = order[:-step], order[step:]
            is_pair = (column[one] == column[other]) & (owners[one] != owners[other])
            one, other = one[is_pair], other[is_pair]
            distances = _BIT_COUNTS[(hashes[one] ^ hashes[other]).view(np.uint8)].sum(axis=1)
            rows = np.stack([distances.astype(int), one, other], axis=1)
            found.append(rows[distances <= _MAX_DIFFERING_BITS])
    tried: dict[tuple[int, int], list[int]] = {}
    for _, one, other in np.unique(np.concatenate(found), axis=0).tolist():
        pair = int(owners[one]), int(owners[other])
        lag = int(peaks[other] - peaks[one])
        lags = tried.setdefault(pair, [])
        if len(lags) < _TRIED_LAGS and all(abs(lag - old) > _LAG_REACH // 2 for old in lags):
            lags.append(lag)
            yield *pair, lag


def _energy(wave: Floats) -> float:
    return float(np.square(wave, dtype=np.float32).sum())


def _smoothed(values: Floats, reach: int) -> Floats:
    return _running(values, reach).mean(axis=-1)


def _correlation(one: Floats, other: Floats, whitens: bool = False) -> float:
    """The normalised cross-correlation of (stretches, samples) waves, at the best small lag.

    Scale and phase do not count. If `whitens`, weak frequencies count as much as strong ones.
    """
    size = 1 << (one.shape[1] + _LAG_REACH).bit_length()
    spectra = np.fft.rfft([one, other], size)
    cross = (spectra[0].conj() * spectra[1]).sum(axis=0)
    powers = np.square(np.abs(spectra)).sum(axis=1)
    if not powers.any(axis=1).all():
        return 0.0
    weights = np.ones(len(cross))
    if whitens:
        shares = (powers / powers.sum(axis=1, keepdims=True)).sum(axis=0)
        shares = _smoothed(shares, _WHITENING_REACH * size // _RATE)
        weights /= shares + _WHITENING_FLOOR * shares.mean()
    # From positive frequencies alone comes the envelope, here at every half sample.
    envelope = np.abs(np.fft.ifft(cross * weights, 2 * size, norm="forward"))
    peak = envelope[np.arange(-2 * _LAG_REACH, 2 * _LAG_REACH)].max()
    return float(peak / np.sqrt((powers @ weights).prod()))


def _agree_in_detail(one: Floats, other: Floats, correlation: float) -> bool:
    """Whether (stretches, samples) waves with this `correlation` share more than a like vowel.

    Most of a short word's energy is one harmonic of one vowel, which another take repeats.
    So its quiet moments and weak frequencies must agree too.
    """
    power = np.square(one) / _energy(one) + np.square(other) / _energy(other)
    power = _smoothed(power.T, _GAIN_REACH).T
    loud_seconds = power.sum() ** 2 / np.square(power).sum() / _RATE
    places = np.arange(one.shape[1])
    fade = np.minimum(np.minimum(places, places[::-1]) / _GAIN_REACH, 1)  # edges would be clicks
    gain = fade / np.sqrt(power + _GAIN_FLOOR * power.max())
    least = np.interp(loud_seconds, _LOUD_SECONDS, _MIN_DETAIL_CORRELATIONS)
    return bool(correlation * _correlation(one * gain, other * gain, whitens=True) > least)


def _are_same_sound(first: Floats, second: Floats, lag: int) -> bool:
    """Whether first[t] is second[t + lag] but for scale, phase and a small error in the lag."""
    if len(first) > len(second):
        return _are_same_sound(second, first, -lag)
    start, end = max(-lag, 0), min(len(first), len(second) - lag)
    if start >= end or _energy(first[start:end]) < _MIN_SHARED * _energy(first):
        return False
    starts = np.arange(start, end, max(_STRETCH, (end - start) // _STRETCHES))
    places = starts[:, None] + np.arange(min(end - start, _STRETCH))
    one = np.where(places < end, first.take(places, mode="clip"), 0).astype(np.float32)
    other = np.where(places < end, second.take(places + lag, mode="clip"), 0).astype(np.float32)
    correlation = _correlation(one, other)
    return correlation > _MIN_CORRELATION and _agree_in_detail(one, other, correlation)


def find_copies(prints: Sequence[Fingerprint]) -> list[list[int]]:
    """Groups of indices that hold the same sound. A clip joins the recording it was cut from."""
    by_digest: dict[str, list[int]] = {}
    for index, item in enumerate(prints):
        by_digest.setdefault(item.digest, []).append(index)
    groups = list(by_digest.values())  # joined groups become one and the same list
    distinct = [prints[group[0]] for group in groups]
    slot_of = {group[0]: slot for slot, group in enumerate(groups)}
    for one, other, lag in _proposals(distinct) if distinct else ():
        kept, joined = groups[one], groups[other]
        if kept is not joined and _are_same_sound(distinct[one].wave, distinct[other].wave, lag):
            kept += joined
            for index in slot_of.keys() & joined:
                groups[slot_of[index]] = kept
    unique = {id(group): sorted(group) for group in groups if len(group) > 1}
    return sorted(unique.values())
