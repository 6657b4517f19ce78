"""A data directory's features as they are stored, and its speakers' CMVN statistics."""

from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import MATRIX, read_entry
from kaldi_ext.formats.text import read_map, read_script


class StoredFeatures:
    def __init__(self, data: Path, needs_cmvn: bool) -> None:
        self._data = data
        self.locations = read_script(data / "feats.scp")
        self.speakers = read_map(data / "utt2spk")
        self._cmvn = read_script(data / "cmvn.scp") if needs_cmvn else None
        self._last_cmvn: dict[str, Floats] = {}

    def subject(self, key: str) -> str:
        """How a message names the utterance."""
        return f"{self._data / 'feats.scp'}: key {key}"

    def get(self, key: str) -> Floats | None:
        """An utterance's (frames, dim) features, or None if it is absent or has no frames."""
        if key not in self.locations:
            return None
        with concerning(self.subject(key)):
            frames = read_entry(self.locations[key], MATRIX)
        return frames if len(frames) else None

    def speaker(self, key: str) -> str:
        if key not in self.speakers:
            raise KaldiExtError(f"{self._data / 'utt2spk'}: key {key} is missing")
        return self.speakers[key]

    def cmvn_stats(self, key: str) -> Floats | None:
        """The CMVN statistics of the utterance's speaker, if they are needed."""
        if self._cmvn is None:
            return None
        speaker = self.speaker(key)
        if speaker not in self._last_cmvn:
            with concerning(f"{self._data / 'cmvn.scp'}: key {speaker}"):
                if speaker not in self._cmvn:
                    raise KaldiExtError("is missing")
                self._last_cmvn = {speaker: read_entry(self._cmvn[speaker], MATRIX)}
        return self._last_cmvn[speaker]
