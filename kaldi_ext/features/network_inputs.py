"""What a chain network reads of a data directory, as steps/nnet3/decode.sh gives it."""

from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import read_count
from kaldi_ext.directories.kaldi.ivector_dirs import TABLE, find_ivector_dir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.front_end import network_cmvn
from kaldi_ext.features.pipeline import cmvn_stats_of, read_cmvn
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.formats.tables import MATRIX, read_entry
from kaldi_ext.formats.text import read_script
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.options.kaldi import IvectorOptions
from kaldi_ext.types.frames import checked_frames
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR

_DEFAULT_CHUNK = 50  # that of decode.sh
_MAX_IVECTOR_GAP = 50  # frames, beyond which Kaldi takes the i-vectors for another utterance's


class NetworkInputs:
    """A data directory's features and i-vectors, for the `network` in `directory`."""

    def __init__(
        self, network: SplitNetwork, directory: Path, data: Path, options: IvectorOptions
    ) -> None:
        self.network = network
        self._directory = directory
        self._dims = network.nnet.input_dims
        is_online = (directory / "online_cmvn").exists()
        self._online_cmvn = network_cmvn(directory) if is_online else None
        self._cmvn = (
            None if is_online or not (directory / "cmvn_opts").exists() else read_cmvn(directory)
        )
        self.stored = StoredFeatures(data, bool(self._cmvn and self._cmvn.norm_means))
        self._earlier_speech: dict[str, Floats] = {}
        if IVECTOR in self._dims:
            given = options.online_ivector_dir
            ivector_dir = find_ivector_dir(directory, data, given, "--online-ivector-dir")
            self._table = ivector_dir / TABLE
            self._locations = read_script(self._table)
            self._period = read_count(ivector_dir / "ivector_period")
            self._chunk = network.below.num_outputs(options.frames_per_chunk or _DEFAULT_CHUNK)

    def get(self, key: str) -> Floats | None:
        """An utterance's (frames, dim + i-vector dim) rows, or None if it is absent or empty."""
        frames = self.stored.get(key)
        if frames is None:
            return None
        if frames.shape[1] != self._dims[FEATURES]:
            raise KaldiExtError(
                f"{self.stored.subject(key)}: has {frames.shape[1]} dimensions, and the network in"
                f" {self._directory} takes {self._dims[FEATURES]}: are these its hires features?"
            )
        stats = self.stored.cmvn_stats(key)
        earlier = self._speaker_so_far(key) if self._online_cmvn else None
        with concerning(self.stored.subject(key)), np.errstate(all="ignore"):
            if self._online_cmvn:
                frames = self._online_cmvn.apply(frames, earlier)
            elif self._cmvn:
                frames = self._cmvn.apply(frames, stats)
            frames = checked_frames(frames)
        if IVECTOR not in self._dims:
            return frames
        with concerning(f"{self._table}: key {key}"):
            return np.hstack([frames, self._ivectors(key, len(frames))])

    def check(self) -> None:
        """Read one utterance, so that a misfit shows before any job starts."""
        self.get(min(self.stored.locations, default=""))

    def _ivectors(self, key: str, num_frames: int) -> Floats:
        """The (frames, dim) i-vectors. A chunk has the one at the middle of its outputs."""
        if key not in self._locations:
            raise KaldiExtError("is missing: these are the i-vectors of other speech")
        ivectors = checked_frames(read_entry(self._locations[key], MATRIX))
        if ivectors.shape[1] != self._dims[IVECTOR]:
            raise KaldiExtError(
                f"has {ivectors.shape[1]} dimensions, and the network takes {self._dims[IVECTOR]}"
            )
        if not len(ivectors) or abs(len(ivectors) * self._period - num_frames) > (
            _MAX_IVECTOR_GAP + self._period
        ):
            raise KaldiExtError(
                f"has {len(ivectors)} rows with a period of {self._period}, for {num_frames} frames"
            )
        step = self.network.below.subsampling
        firsts = np.arange(num_frames) // step // self._chunk * self._chunk
        lasts = np.minimum(firsts + self._chunk, self.network.below.num_outputs(num_frames)) - 1
        middles = step * (firsts + lasts) // 2
        return ivectors.take(middles // self._period, axis=0, mode="clip")

    def _speaker_so_far(self, key: str) -> Floats:
        """The (2, dim + 1) CMVN statistics of the speaker's utterances before this one."""
        if key not in self._earlier_speech:
            speaker = self.stored.speaker(key)
            self._earlier_speech = {}
            total = np.zeros((2, self._dims[FEATURES] + 1))
            for other in sorted(k for k, s in self.stored.speakers.items() if s == speaker):
                self._earlier_speech[other] = total.copy()
                frames = self.stored.get(other)
                if frames is not None and frames.shape[1] == self._dims[FEATURES]:
                    total += cmvn_stats_of(frames)
        return self._earlier_speech[key]
