"""A model directory at work on a data directory."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.features import Features
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.families.tied import TABLE_KINDS, Acoustic, read_acoustic
from kaldi_ext.formats.gmm import read_model
from kaldi_ext.formats.tables import open_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.formats.values import read_matrix, single
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.options import TableOptions

log = logging.getLogger("kaldi_ext")


def input_table(model: ModelDir, options: TableOptions) -> str:
    """The rspecifier that the model reads, or nothing if it reads the data's features."""
    facts = model.record.get("model", {})
    needed = "" if facts.get("network") else facts.get("codebook")
    for name, table in ("posteriors", options.posteriors), ("labels", options.labels):
        if bool(table) != (name == needed):
            raise KaldiExtError(
                f"the model in {model.path} {'takes no' if table else 'needs'} --{name}"
            )
    return options.posteriors or options.labels


class Scorer:
    """Gives each utterance's input, and its speaker's model where the directory has one."""

    def __init__(
        self,
        model: ModelDir,
        acoustic: Acoustic,
        data: Path,
        source: str,
        look_up: Callable[[str], Any],
    ) -> None:
        self.acoustic, self._path, self._source, self._look_up = (
            acoustic,
            model.path,
            source,
            look_up,
        )
        self._files = read_map(model.path / "spk2model") if model.record.get("speakers") else {}
        self._speakers = read_map(data / "utt2spk") if self._files else {}
        self._last: dict[str, Gmm | TiedModel] = {}
        self.unadapted_speakers: set[str] = set()

    def frames(self, key: str, length: int | None = None) -> Floats | None:
        """None if the utterance has no input, or an empty one."""
        given = self._look_up(key)
        if given is None or not len(given):
            return None
        with concerning(f"{self._source}: key {key}"):
            return self.acoustic.frames(given, length)

    def emissions(self, key: str) -> Gmm | TiedModel:
        speaker = self._speakers.get(key, key)
        if speaker not in self._files:
            self.unadapted_speakers.update([speaker] if self._files else [])
            return self.acoustic.emissions
        if speaker not in self._last:
            self._last = {speaker: self._adapted(self._path / self._files[speaker])}
        return self._last[speaker]

    def _adapted(self, path: Path) -> Gmm | TiedModel:
        shared = self.acoustic.emissions
        if isinstance(shared, Gmm):
            gmm = read_model(path)[1]
            if gmm.num_pdfs != shared.num_pdfs:
                raise KaldiExtError(f"{path} has other pdfs than final.mdl")
            return gmm
        changed, weights = single(read_matrix(path)), shared.weights.copy()
        if (
            changed.shape[1] != 1 + weights.shape[1]
            or not np.isin(changed[:, 0], np.arange(len(weights))).all()
        ):
            raise KaldiExtError(f"{path} does not fit weights.mat")
        weights[changed[:, 0].astype(int)] = changed[:, 1:]
        with concerning(path):
            return replace(shared, weights=weights)


@contextmanager
def open_scorer(
    model: ModelDir,
    data: Path,
    transform_dir: Path | None,
    job: int,
    options: TableOptions,
    keys: Iterable[str],
    priors: str = "",
) -> Iterator[Scorer]:
    """`keys` are the job's utterances. They are listed only if the model reads a table."""
    acoustic = read_acoustic(model, priors)
    with ExitStack() as stack:
        if table := input_table(model, options).replace("JOB", str(job)):
            look_up = stack.enter_context(open_table(table, TABLE_KINDS[acoustic.reads], set(keys)))
        else:
            look_up = Features(data, model.path, transform_dir, job).get
        yield Scorer(model, acoustic, data, table or str(data / "feats.scp"), look_up)


def warn_of_unadapted(results: Iterable[dict], model: ModelDir) -> None:
    if speakers := sorted({speaker for result in results for speaker in result["unadapted"]}):
        log.warning(
            "%s has no model for %d speakers, who get the speaker-independent one: %s",
            *(model.path, len(speakers), " ".join(speakers)),
        )
