"""From samples to what a chain network reads: features and online i-vectors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import kaldi_native_fbank as knf
import numpy as np
from scipy.fft import dct

from kaldi_ext.arrays import Bools, Floats
from kaldi_ext.directories.chain.checks import check_extractor
from kaldi_ext.directories.chain.parts import ExtractorFiles, FrontEndFiles
from kaldi_ext.directories.kaldi.front_end_files import cmvn_config
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.plp import PlpOptions, lifter_scales, plp_cepstra
from kaldi_ext.formats.codec import read_object
from kaldi_ext.formats.ivectors import parse_total_variability, parse_ubm
from kaldi_ext.formats.text import read_options
from kaldi_ext.formats.values import read_matrix, single
from kaldi_ext.nnet3.ivectors import PERIOD, IvectorExtractor, OnlineCmvn
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR

_LIBRARY_NAMES = {
    "sample-frequency": "samp_freq",
    "resample-frequency": "resample_freq",
    "frame-length": "frame_length_ms",
    "frame-shift": "frame_shift_ms",
    "preemphasis-coefficient": "preemph_coeff",
    "num-mel-bins": "num_bins",
}
_WITHOUT_EFFECT = {"allow-downsample", "allow-upsample", "max-feature-vectors"}
_EXTRACTOR_SETTINGS = (
    *("num_gselect", "min_post", "posterior_scale", "max_count", "online_cmvn_iextractor"),
)
# Its files, and how a stream's i-vectors are timed and carried from one utterance to the next.
_EXTRACTOR_WITHOUT_EFFECT = {
    *("splice-config", "cmvn-config", "lda-matrix", "global-cmvn-stats", "diag-ubm"),
    *("ivector-extractor", "ivector-period", "max-remembered-frames", "num-cg-iters"),
    *("use-most-recent-ivector", "greedy-ivector-extractor"),
}
_WINDOWS = {"hamming", "hanning", "povey", "rectangular", "sine", "blackman"}
_BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def typed_options(
    path: Path, defaults: Mapping[str, Any], ignored: Collection[str] = ()
) -> dict[str, Any]:
    """The options that a file sets, as Python names them, each with the type of its default."""
    options = {}
    for flag, text in read_options(path).items():
        name = _LIBRARY_NAMES.get(flag, flag.replace("-", "_"))
        if flag in ignored:
            continue
        if name not in defaults:
            raise KaldiExtError(f"{path}: --{flag} is not supported")
        kind = type(defaults[name])
        try:
            options[name] = _BOOLEANS[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError) as error:
            raise KaldiExtError(f"{path}: --{flag} cannot be {text!r}") from error
    return options


def _configure(path: Path, *groups: Any) -> None:
    """Set each option of the file on the object of the feature library that has it."""
    owners = {name: group for group in groups for name in dir(group) if name[0] != "_"}
    defaults = {name: getattr(group, name) for name, group in owners.items()}
    for name, value in typed_options(path, defaults, _WITHOUT_EFFECT).items():
        setattr(owners[name], name, value)


class FeatureExtractor:
    """MFCCs, filterbanks or PLP (`kind` is mfcc, fbank or plp), from Kaldi's file of options.

    Without a file, the options are Kaldi's defaults.
    """

    def __init__(self, kind: str, config: Path | None) -> None:
        self._options = knf.MfccOptions() if kind == "mfcc" else knf.FbankOptions()
        self._computer = knf.OnlineMfcc if kind == "mfcc" else knf.OnlineFbank
        framing = self._options.frame_opts
        framing.dither = 1.0  # Kaldi's default
        self._plp = PlpOptions() if kind == "plp" else None
        if self._plp:  # the library has no PLP, so it computes only the filterbank under it
            self._options.use_log_fbank = False
            self._options.use_energy = True
        if config:
            _configure(config, self._options, framing, self._options.mel_opts, self._plp)
        self._dither = framing.dither
        framing.dither = 0.0  # we add it ourselves, with a seed
        self.rate = round(framing.samp_freq)
        self.frame_seconds = framing.frame_shift_ms / 1000
        first_span_ms = framing.frame_length_ms if framing.snip_edges else framing.frame_shift_ms
        self.first_centre = first_span_ms / 2000  # in seconds
        if config:
            self._check(config)
        self.dim = self._plp.num_ceps if self._plp else self._computer(self._options).dim

    @property
    def _top_frequency(self) -> float:
        high = self._options.mel_opts.high_freq
        return high if high > 0 else self.rate / 2 + high

    def _check(self, config: Path) -> None:
        """Refuse the options on which the feature library would end the process."""
        framing = self._options.frame_opts
        mel = self._options.mel_opts
        if not 0 <= mel.low_freq < self._top_frequency <= self.rate / 2:
            raise KaldiExtError(f"{config}: the frequency range does not fit the sampling rate")
        if mel.num_bins < max(3, getattr(self._options, "num_ceps", 0)):
            raise KaldiExtError(f"{config}: --num-mel-bins is too small")
        if framing.window_type not in _WINDOWS or framing.frame_shift_ms < 1:
            raise KaldiExtError(f"{config}: --window-type or --frame-shift is not valid")
        if self._plp and not 0 < self._plp.num_ceps <= self._plp.lpc_order + 1 <= mel.num_bins + 2:
            raise KaldiExtError(f"{config}: --lpc-order does not fit --num-ceps or --num-mel-bins")

    def compute(self, samples: Floats) -> Floats:
        """The (frames, dim) features of samples on the scale of 16-bit integers."""
        noise = np.random.default_rng(len(samples)).standard_normal(len(samples), np.float32)
        computer = self._computer(self._options)
        computer.accept_waveform(self.rate, (samples + self._dither * noise).tolist())
        computer.input_finished()
        frames = [computer.get_frame(t) for t in range(computer.num_frames_ready)]
        if self._plp and frames:
            return plp_cepstra(np.array(frames), self._band_centres(), self._plp)
        return np.array(frames, np.float32).reshape(-1, self.dim)

    def _band_centres(self) -> Floats:
        """The (mel bands,) centre frequencies in hertz."""
        mel = self._options.mel_opts
        low, high = map(knf.MelBanks.mel_scale, (mel.low_freq, self._top_frequency))
        centres = np.linspace(low, high, mel.num_bins + 2)[1:-1]
        return np.array([knf.MelBanks.inverse_mel_scale(centre) for centre in centres])

    @property
    def from_bands(self) -> Floats:
        """The (mel bands, dim) matrix that maps log mel energies to the features."""
        bands = self._options.mel_opts.num_bins
        if isinstance(self._options, knf.FbankOptions):
            return np.eye(bands, self.dim, self.dim - bands, dtype=np.float32)
        scales = lifter_scales(self.dim, self._options.cepstral_lifter)
        return single(dct(np.eye(bands), norm="ortho")[:, : self.dim] * scales)


class PitchExtractor:
    """Kaldi's pitch features, from a file with the options of both of its steps."""

    def __init__(self, config: Path) -> None:
        self._extraction = knf.PitchExtractionOptions()
        self._processing = knf.ProcessPitchOptions()
        _configure(config, self._extraction, self._processing)

    def compute(self, samples: Floats) -> Floats:
        return knf.compute_and_process_kaldi_pitch(
            self._extraction, self._processing, samples.tolist()
        )


def read_online_cmvn(stats: Path, config: Path | None) -> OnlineCmvn:
    cmvn = OnlineCmvn(read_matrix(stats).astype(np.float64))
    if len(cmvn.global_stats) != 2 or not cmvn.global_stats[0, -1] > 0:
        raise KaldiExtError(f"{stats}: not CMVN statistics")
    if config is None:
        return cmvn
    return replace(cmvn, **typed_options(config, vars(cmvn)))


def network_cmvn(root: Path) -> OnlineCmvn:
    """The online CMVN of a Kaldi directory that has the file `online_cmvn`."""
    return read_online_cmvn(root / "global_cmvn.stats", cmvn_config(root))


def read_extractor(files: ExtractorFiles) -> IvectorExtractor:
    check_extractor(files)
    directory = files.directory
    left_context, right_context = files.context()
    extractor = IvectorExtractor(
        cmvn=read_online_cmvn(directory / "global_cmvn.stats", files.cmvn_config),
        left_context=left_context,
        right_context=right_context,
        online_cmvn_iextractor=files.normalises_input,
        lda=single(read_matrix(directory / "final.mat")),
        ubm=read_object(directory / "final.dubm", parse_ubm),
        variability=read_object(directory / "final.ie", parse_total_variability),
    )
    if files.config is None:
        return extractor
    return _with_settings(extractor, files.config)


def _with_settings(extractor: IvectorExtractor, config: Path) -> IvectorExtractor:
    """The extractor with the settings of `ivector_extractor.conf`, or else Kaldi's defaults."""
    defaults = {name: getattr(extractor, name) for name in _EXTRACTOR_SETTINGS}
    settings: dict[str, Any] = {"max_count": 0.0}
    settings |= typed_options(config, defaults, _EXTRACTOR_WITHOUT_EFFECT)
    extractor = replace(extractor, **settings)
    if extractor.num_gselect < 1 or not extractor.posterior_scale > 0 or extractor.max_count < 0:
        raise KaldiExtError(f"{config}: --num-gselect, --posterior-scale or --max-count is too low")
    return extractor


@dataclass(frozen=True)
class FrontEnd:
    """A chain network's front end. As in Kaldi, i-vectors see neither its pitch nor its CMVN."""

    feature_extractor: FeatureExtractor
    pitch: PitchExtractor | None = None
    cmvn: OnlineCmvn | None = None
    extractor: IvectorExtractor | None = None
    silence_weight: float = 1.0  # of silent frames in the i-vector

    @classmethod
    def read(cls, files: FrontEndFiles) -> "FrontEnd":
        stats = files.cmvn_stats
        return cls(
            FeatureExtractor(files.kind, files.feature_config),
            pitch=PitchExtractor(files.pitch_config) if files.pitch_config else None,
            cmvn=read_online_cmvn(stats, files.cmvn_config) if stats else None,
            extractor=read_extractor(files.extractor) if files.extractor else None,
            silence_weight=files.silence_weight,
        )

    @property
    def rate(self) -> int:
        return self.feature_extractor.rate

    @property
    def frame_seconds(self) -> float:
        return self.feature_extractor.frame_seconds

    def compute(self, samples: Floats) -> dict[str, Floats] | None:
        """The network's inputs, or None if the audio is too short for a frame."""
        features = self.features(samples)
        return self.inputs(features) if len(features) else None

    def features(self, samples: Floats) -> Floats:
        """The (frames, dim) features before CMVN: MFCCs or filterbanks, and then any pitch."""
        frames = self.feature_extractor.compute(samples)
        if self.pitch is None or not len(frames):
            return frames
        pitch = self.pitch.compute(samples)
        length = min(len(frames), len(pitch))
        return np.hstack([frames[:length], pitch[:length]])

    def inputs(self, features: Floats, is_silence: Bools | None = None) -> dict[str, Floats]:
        """The network's (frames, dim) inputs by name. is_silence: (frames,), if it is known."""
        inputs = {FEATURES: self.cmvn.apply(features) if self.cmvn else features}
        if self.extractor:
            weights = None if is_silence is None else np.where(is_silence, self.silence_weight, 1)
            ivectors = self.extractor.extract(features[:, : self.feature_extractor.dim], weights)
            # A streaming decoder has heard a little more than the frame that it is reading.
            rows = np.arange(len(features)) // PERIOD + 1
            inputs[IVECTOR] = ivectors.take(rows, axis=0, mode="clip")
        return inputs
