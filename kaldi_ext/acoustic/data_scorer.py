"""A model directory of any family, at work on a data directory."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.inputs.tolerance import fit_length
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import open_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.kaldi import IvectorOptions, TableOptions
from kaldi_ext.types.emissions import Emissions


class DataScorer:
    """A model on a data directory: it gives each utterance's frames and its speaker's emissions.

    unadapted_speakers: those met so far for whom a directory from `adapt` has no model.
    """

    def __init__(
        self,
        family: Family[Any],
        model: AcousticModel[Emissions],
        data: Path,
        source: str,
        look_up: Callable[[str], Any],
        tally: Tally,
    ) -> None:
        """`look_up` gives an utterance's input from `source`, which messages name.

        `tally` counts the utterances whose length was mended.
        """
        self.family = family
        self.shared = model.emissions
        self.unadapted_speakers: set[str] = set()
        self._model = model
        self._source = source
        self.look_up = look_up
        self._tally = tally
        self._reads_table = bool(family.table_option())
        self._lengths_file = data / "utt2num_frames"
        has_lengths = self._reads_table and self._lengths_file.exists()
        self._lengths = read_map(self._lengths_file) if has_lengths else {}
        directory = family.directory
        self._files = read_map(directory.path / "spk2model") if directory.has_speaker_models else {}
        self._speakers = read_map(data / "utt2spk") if self._files else {}
        self._last_speaker: dict[str, Emissions] = {}

    def frames(self, key: str, length: int | None = None) -> Floats | None:
        """An utterance's rows for the emissions, or None if its input is absent or empty.

        Without a `length`, a table's rows are held to that in `utt2num_frames`, if there is one.
        """
        given = self.look_up(key)
        if length is not None or not self._lengths.get(key, "").isdecimal():
            return self.frames_of(key, given, length)
        length = math.ceil(int(self._lengths[key]) / self._model.subsampling)
        frames = self.frames_of(key, given, length)
        if frames is not None and len(frames) != length:
            raise KaldiExtError(
                f"{self._source}: key {key}: has {len(given)} frames, which do not fit the"
                f" {self._lengths[key]} of {self._lengths_file}"
            )
        return frames

    def frames_of(self, key: str, given: Any, length: int | None) -> Floats | None:
        """The rows that the emissions score, from the input that `look_up` gave."""
        if given is None or not len(given):
            return None
        with concerning(f"{self._source}: key {key}"):
            if self._reads_table and length:
                return table_frames(self._model, key, given, length, self._tally)
            return self._model.frames(given, length)

    def emissions(self, key: str) -> Emissions:
        if not self._files:
            return self.shared
        speaker = self._speakers.get(key, key)
        if speaker not in self._files:
            self.unadapted_speakers.add(speaker)
            return self.shared
        if speaker not in self._last_speaker:
            path = self.family.directory.path / self._files[speaker]
            self._last_speaker = {speaker: self.family.speaker_models().read(path, self.shared)}
        return self._last_speaker[speaker]


def table_frames(
    model: AcousticModel[Any], key: str, given: Any, length: int, tally: Tally
) -> Floats:
    """The rows that a model scores, from the user's posteriors or labels, within the tolerance."""
    rows = model.scorer.convert(given)
    return fit_length(key, rows, model.scorer.input_step, model.subsampling, length, tally)


@contextmanager
def open_scorer(
    directory: ModelDir,
    data: Path,
    transform_dir: Path | None,
    job: int,
    options: TableOptions,
    keys: Iterable[str],
    priors: str = "",
    ivectors: IvectorOptions | None = None,
    tally: Tally | None = None,
) -> Iterator[DataScorer]:
    """Open a model for one job, whose utterances `keys` are listed only if it reads a table."""
    family = family_of(directory)
    model = family.load(priors)
    table = family.input_table(options).replace("JOB", str(job))
    with ExitStack() as stack:
        if table:
            look_up = stack.enter_context(open_table(table, model.scorer.table_kind, set(keys)))
        else:
            look_up = family.features(data, transform_dir, job, ivectors or IvectorOptions()).get
        yield DataScorer(
            family, model, data, table or str(data / "feats.scp"), look_up, tally or Tally()
        )
