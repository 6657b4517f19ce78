"""The models that `improve` tries, the quick ones first, within its time budget."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.transforms import NO_TRANSFORMS
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.options import (
    ImproveOptions,
    NrdsOptions,
    RescoreOptions,
    RunOptions,
    SoftTyingOptions,
    TiedMixtureOptions,
    TiedPosteriorOptions,
)
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.stages.rescore import rescore
from kaldi_ext.stages.train_nrds import train_nrds
from kaldi_ext.stages.train_soft_tying import train_soft_tying
from kaldi_ext.stages.train_tied_mixture import train_tied_mixture
from kaldi_ext.stages.train_tied_posterior import train_tied_posterior
from kaldi_ext.steps.training.activations import default_epochs

log = logging.getLogger("kaldi_ext")
STAMP = "improve.json"
# Times, as multiples of a model's rescoring of dev.
RESCORINGS_TO_COMBINE = 2.5  # for each model
RESCORINGS_TO_FINISH = 4  # the same, with comparing and a margin
RESCORINGS_TO_SELF_ADAPT = 6  # once
NETWORK_SHARE = 0.7  # of the time that is left
_ALL_STEPS = 1_000_000


class Candidate(NamedTuple):
    """cost: its least time, as a multiple of the first candidate's."""

    name: str
    train: Callable[..., None]
    options: RunOptions
    cost: float


def hybrid_options(num_frames: int) -> TiedPosteriorOptions:
    """A hybrid over the baseline's pdfs, whose width follows the amount of speech."""
    units = 32 * min(max(round(math.sqrt(num_frames) / 68), 4), 32)
    return TiedPosteriorOptions(
        system="hybrid",
        network_folds=1,
        targets="pdfs",
        context_step=2,
        hidden_layers=2,
        hidden_units=units,
        bottleneck=max(units // 5 // 16 * 16, 48),
        learning_rate=0.002,
        epochs=default_epochs(num_frames // 3 + 1),  # so many outputs learn more slowly than phones
    )


def candidates(corpus: Corpus, most: int | None) -> list[Candidate]:
    frames = round(corpus.transition_counts().sum()) * corpus.source.subsampling
    codebook = min(TiedMixtureOptions().num_gaussians, max(len(corpus.source.gmm.weights) // 4, 1))
    mixture = TiedMixtureOptions(num_gaussians=codebook, export_gaussians=0)
    union = NrdsOptions(num_starts=2, neighbour_frames=1500, growth_steps=5, max_gaussians=most)
    return [
        Candidate("nrds", train_nrds, NrdsOptions(max_gaussians=most), 1),
        Candidate("nrds_union", train_nrds, union, 1.5),
        Candidate("soft_tying", train_soft_tying, SoftTyingOptions(max_gaussians=most), 0.8),
        Candidate("hybrid", train_tied_posterior, hybrid_options(frames), 3),
        Candidate("tied_posterior", train_tied_posterior, TiedPosteriorOptions(), 5),
        Candidate("tied_mixture", train_tied_mixture, mixture, 5),
    ]


@dataclass(frozen=True)
class Trials:
    """Each candidate is trained into its own folder of `exp_dir`, and rescores the dev lattices."""

    corpus: Corpus
    lang: Path
    dev_data: Path
    dev_decode: Path
    exp_dir: Path
    options: ImproveOptions

    @property
    def inputs(self) -> list[Path]:
        transforms = [Path(self.options.transform_dir)] if self.options.transform_dir else []
        return [*self.corpus.inputs(self.lang), self.dev_data, self.dev_decode, *transforms]

    @property
    def transform_dir(self) -> str:
        """The --transform-dir of the new models, which use fMLLR only if their alignments do."""
        return self.options.transform_dir if self.corpus.source.is_sat else NO_TRANSFORMS

    @cached_property
    def candidates(self) -> list[Candidate]:
        return candidates(self.corpus, self.options.max_gaussians)

    def rescore_dev(self, model_dir: Path, transform_dir: str = "") -> Path:
        given, decode_dir = self.options, model_dir / self.dev_decode.name
        options = RescoreOptions(
            cmd=given.cmd,
            local_score=False,
            transform_dir=transform_dir or self.transform_dir,
            min_lmwt=given.min_lmwt,
            max_lmwt=given.max_lmwt,
            word_ins_penalty=given.word_ins_penalty,
        )
        rescore(self.lang, self.dev_data, self.dev_decode, decode_dir, options)
        return decode_dir

    def run(self, deadline: float) -> Iterator[tuple[str, str]]:
        """Yields each candidate's name, and why it was left out, or nothing if it is ready.

        `deadline` is a time of `work_clock`.
        """
        unit, reserve = 0.0, 0.0
        for candidate in self.candidates:
            seconds = deadline - work_clock.now() - reserve
            stamp, fits = self._stamp(candidate), not unit or candidate.cost * unit <= seconds
            hurried = stamp and stamp["hurried"] and stamp["budget"] < self.options.max_minutes
            if stamp and not (hurried and fits):
                log.info("%s: done before", candidate.name)
            elif not fits:
                yield candidate.name, "it does not fit into --max-minutes"
                continue
            else:
                try:
                    stamp = self._train(candidate, seconds - unit)
                except KaldiExtError as error:
                    if not unit:
                        raise  # the first one shows whether the inputs are sound
                    log.warning("%s is left out: %s", candidate.name, error)
                    yield candidate.name, str(error)
                    continue
            if not unit:
                unit = stamp["training"] + stamp["rescoring"]
                # The second term is for the next candidate's own share of the finish.
                reserve = (RESCORINGS_TO_SELF_ADAPT + RESCORINGS_TO_FINISH) * stamp["rescoring"]
            reserve += RESCORINGS_TO_FINISH * stamp["rescoring"]
            yield candidate.name, ""

    def stamp_of(self, model_dir: Path) -> dict[str, Any]:
        """What was noted when a model had rescored dev, if those lattices are still there."""
        decode_dir = model_dir / self.dev_decode.name
        if not ((decode_dir / STAMP).exists() and (decode_dir / "num_jobs").exists()):
            return {}
        return read_record(decode_dir / STAMP)

    def _identity(self, candidate: Candidate) -> str:
        directory = self.exp_dir / candidate.name
        return identify([*self.inputs, directory], candidate.options)

    def _stamp(self, candidate: Candidate) -> dict[str, Any]:
        """What an earlier run noted, if its inputs and its results are still as they were."""
        stamp = self.stamp_of(self.exp_dir / candidate.name)
        return stamp if stamp and stamp.get("identity") == self._identity(candidate) else {}

    def _train(self, candidate: Candidate, seconds: float) -> dict[str, Any]:
        directory, started = self.exp_dir / candidate.name, work_clock.now()
        log.info("%s: training", candidate.name)
        resumes = (directory / ".work").exists()
        options = replace(candidate.options, cmd=self.options.cmd, stage=_ALL_STEPS * resumes)
        if isinstance(options, TiedPosteriorOptions):
            limit = NETWORK_SHARE * max(seconds, 0) / options.network_folds
            options = replace(options, max_minutes=round(limit / 60, 2))
        candidate.train(self.corpus.data, self.lang, self.corpus.ali_dir, directory, options)
        trained = work_clock.now()
        decode_dir = self.rescore_dev(directory)
        stamp = {
            "identity": self._identity(candidate),
            "training": trained - started,
            "rescoring": work_clock.now() - trained,
            "budget": self.options.max_minutes,
            "hurried": ModelDir(directory).record.get("network", {}).get("hurried", False),
        }
        write_record(decode_dir / STAMP, stamp)
        return stamp
