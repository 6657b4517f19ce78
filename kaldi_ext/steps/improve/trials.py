"""Training the candidates of `improve` and rescoring dev with each, within a time budget."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.transforms import NO_TRANSFORMS
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.options.base import options_of
from kaldi_ext.options.kaldi import (
    ImproveOptions,
    IvectorOptions,
    LauncherOptions,
    RescoreOptions,
    RunOptions,
    SweepOptions,
    TiedPosteriorOptions,
)
from kaldi_ext.runner.identity import identify
from kaldi_ext.runner.publishing import WORK_DIR
from kaldi_ext.runner.resources import work_clock

log = logging.getLogger("kaldi_ext")
STAMP = "improve.json"  # in a dev decode directory: what a later run needs to pass over its model
# Times, as multiples of a model's rescoring of dev.
RESCORINGS_TO_COMBINE = 2.5  # for each model
RESCORINGS_TO_FINISH = 4  # the same, with comparing and a margin
RESCORINGS_TO_SELF_ADAPT = 6  # once
RESCORINGS_TO_SELF_ADAPT_NETWORK = 30
NETWORK_SHARE = 0.7  # of the time that is left
_ALL_STEPS = 1_000_000


class Candidate(NamedTuple):
    """A model for `improve` to try.

    train: a stage.  cost: its least time, in proportion to the others'.
    is_required: the user asked for it, so it is neither left out nor hurried.
    start: the folder of an earlier candidate that has its alignments, or nothing for the given.
    """

    name: str
    train: Callable[..., None]
    options: RunOptions
    cost: float
    is_required: bool = False
    start: str = ""


class TrainedCandidate(NamedTuple):
    """A candidate that is ready, and has rescored dev."""

    model_dir: Path
    decode_dir: Path
    rescoring_seconds: float


class Outcomes(NamedTuple):
    """The candidates that were trained, and the reason for each that was left out."""

    trained: list[TrainedCandidate]
    left_out: dict[str, str]


@dataclass(frozen=True)
class Trials:
    """The runner that trains each candidate in a folder of `exp_dir`, and rescores dev with it.

    rescore: the stage of that name.
    rescorings_to_self_adapt: the time that self-adaptation takes, in rescorings of dev.
    """

    corpus: Corpus
    dev_data: Path
    dev_decode: Path
    exp_dir: Path
    options: ImproveOptions
    rescore: Callable[[Path, Path, Path, Path, RescoreOptions], None]
    rescorings_to_self_adapt: float = RESCORINGS_TO_SELF_ADAPT

    @property
    def inputs(self) -> list[Path]:
        transforms = [Path(self.options.transform_dir)] if self.options.transform_dir else []
        return [*self.corpus.inputs, self.dev_data, self.dev_decode, *transforms]

    @property
    def transform_dir(self) -> str:
        """The --transform-dir of the new models, which use fMLLR only if their alignments do."""
        return self.options.transform_dir if self.corpus.feature_chain.has_fmllr else NO_TRANSFORMS

    def decode_dir(self, model_dir: Path) -> Path:
        return model_dir / self.dev_decode.name

    def rescore_dev(self, model_dir: Path, transform_dir: str = "") -> Path:
        options = RescoreOptions(
            local_score=False, **options_of(self.options, LauncherOptions, SweepOptions)
        )
        family = family_of(ModelDir(model_dir))
        if family.runs_chain_network:
            options = replace(options, **options_of(self.options, IvectorOptions))
        elif family.takes_fmllr:
            options = replace(options, transform_dir=transform_dir or self.transform_dir)
        decode_dir = self.decode_dir(model_dir)
        self.rescore(self.corpus.lang, self.dev_data, self.dev_decode, decode_dir, options)
        return decode_dir

    def run(self, candidates: Sequence[Candidate], deadline: float) -> Outcomes:
        """Train the candidates that fit. The first always runs, and its time predicts the others'.

        `deadline` is a time of `work_clock`.
        """
        outcomes = Outcomes([], {})
        first_seconds = 0.0
        reserved_seconds = 0.0  # for the combination and the report
        for candidate in candidates:
            is_first = not outcomes.trained
            model_dir = self.exp_dir / candidate.name
            seconds_left = deadline - work_clock.now() - reserved_seconds
            is_required = is_first or candidate.is_required
            expected_seconds = candidate.cost / candidates[0].cost * first_seconds
            fits = is_required or expected_seconds <= seconds_left
            start = candidate.start.partition("/")[0]
            if start in outcomes.left_out:
                outcomes.left_out[candidate.name] = f"it starts from {start}"
                continue
            stamp = self.valid_stamp(model_dir, self._identity(candidate))
            could_do_better = fits and self._was_hurried(stamp)
            if stamp and not could_do_better:
                log.info("%s: done before", candidate.name)
            elif not fits:
                outcomes.left_out[candidate.name] = "it does not fit into --max-minutes"
                continue
            else:
                try:
                    stamp = self._train(candidate, seconds_left - first_seconds)
                except KaldiExtError as error:
                    if is_required:
                        raise  # these show whether the inputs are sound
                    log.warning("%s is left out: %s", candidate.name, error)
                    outcomes.left_out[candidate.name] = str(error)
                    continue
            rescoring_seconds = stamp["rescoring"]
            if is_first:
                first_seconds = stamp["training"] + rescoring_seconds
                # The second term is for the next candidate's own share of the finish.
                rescorings = self.rescorings_to_self_adapt + RESCORINGS_TO_FINISH
                reserved_seconds = rescorings * rescoring_seconds
            reserved_seconds += RESCORINGS_TO_FINISH * rescoring_seconds
            outcomes.trained.append(
                TrainedCandidate(model_dir, self.decode_dir(model_dir), rescoring_seconds)
            )
        return outcomes

    def valid_stamp(self, model_dir: Path, identity: str) -> dict[str, Any]:
        """What an earlier run noted, if its inputs and its dev lattices are still as they were."""
        decode_dir = self.decode_dir(model_dir)
        if not ((decode_dir / STAMP).exists() and (decode_dir / "num_jobs").exists()):
            return {}
        stamp = read_record(decode_dir / STAMP)
        return stamp if stamp.get("identity") == identity else {}

    def _was_hurried(self, stamp: dict[str, Any]) -> bool:
        """Whether a network's training was cut short by a smaller budget than this run's."""
        return bool(stamp) and stamp["hurried"] and stamp["budget"] < self.options.max_minutes

    def _identity(self, candidate: Candidate) -> str:
        start = [self._ali_dir(candidate)] if candidate.start else []
        return identify([*self.inputs, *start, self.exp_dir / candidate.name], candidate.options)

    def _ali_dir(self, candidate: Candidate) -> Path:
        return self.exp_dir / candidate.start if candidate.start else self.corpus.ali_dir

    def _train(self, candidate: Candidate, seconds: float) -> dict[str, Any]:
        """Train and rescore, and return the stamp."""
        log.info("%s: training", candidate.name)
        model_dir = self.exp_dir / candidate.name
        was_interrupted = (model_dir / WORK_DIR).exists()
        stage = _ALL_STEPS if was_interrupted else 0
        options = replace(candidate.options, cmd=self.options.cmd, stage=stage)
        if isinstance(options, TiedPosteriorOptions) and not candidate.is_required:
            seconds_per_network = NETWORK_SHARE * max(seconds, 0) / options.network_folds
            options = replace(options, max_minutes=round(seconds_per_network / 60, 2))
        corpus = self.corpus
        started = work_clock.now()
        candidate.train(corpus.data, corpus.lang, self._ali_dir(candidate), model_dir, options)
        trained = work_clock.now()
        decode_dir = self.rescore_dev(model_dir)
        stamp = {
            "identity": self._identity(candidate),
            "training": trained - started,
            "rescoring": work_clock.now() - trained,
            "budget": self.options.max_minutes,
            "hurried": ModelDir(model_dir).record.get("network", {}).get("hurried", False),
        }
        write_record(decode_dir / STAMP, stamp)
        return stamp
