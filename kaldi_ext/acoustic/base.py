"""Families: the loaders of the kinds of acoustic model, so that no caller asks which it has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.acoustic.model import AcousticModel, E, Scorer
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.kaldi.combination import Combination, Member
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.source import UtteranceInputs
from kaldi_ext.methods.soft_tying.enrolment import Adaptation
from kaldi_ext.options.base import option_names
from kaldi_ext.options.kaldi import AdaptOptions, FrontEndOptions, IvectorOptions, TableOptions
from kaldi_ext.types.emissions import PairScorer
from kaldi_ext.types.lattice import Lattice


class SpeakerModels(ABC, Generic[E]):
    """How `adapt` estimates and stores the models of a family."""

    suffix: ClassVar[str]  # of a speaker's file

    @abstractmethod
    def adaptation(self, shared: E, options: AdaptOptions) -> Adaptation[E]:
        """The estimator that adapts the speaker-independent emissions."""

    @abstractmethod
    def read(self, path: Path, shared: E) -> E:
        """One speaker's emissions."""

    @abstractmethod
    def write(self, path: Path, shared: E, adapted: E) -> None:
        """Store one speaker's emissions."""

    @abstractmethod
    def replace_shared(self, directory: Path, adapted: E) -> None:
        """Put `adapted` in place of the parameters in a copy of the model directory."""


class FirstPassUtterance(NamedTuple):
    """An utterance after the first pass, as one model sees it.

    lattice: with the model's transition-ids, and the costs of the first pass.
    given, frames: the model's input, and the (frames, dim) rows that it scored.
    original: the id that it shares with its augmented copies, or else its own.
    """

    lattice: Lattice
    given: Any
    frames: Floats
    original: str


class AdaptedScorer(NamedTuple):
    """An adapted model for the utterance `number`, with the (frames, dim) rows that it scores."""

    number: int
    emissions: PairScorer
    frames: Floats


class SelfAdapter(ABC, Generic[E]):
    """How a family adapts to a speaker without transcripts."""

    @abstractmethod
    def adapt(
        self, emissions: E, speech: Sequence[FirstPassUtterance], lm_weight: float
    ) -> Iterator[AdaptedScorer]:
        """Give each of a speaker's utterances a model that was adapted to others of them.

        None of those has the same original.
        """


class Family(ABC, Generic[E]):
    """The loader of one kind of model directory. Nothing is read until it is asked for.

    A family sets `name` and implements `read`. It overrides the rest where it can do more.
    """

    name: ClassVar[str]  # the entry `family` of the directory's record
    files: ClassVar[tuple[str, ...]] = ()  # that hold its parameters, beside `final.mdl`
    is_kaldi_gmm: ClassVar[bool] = False  # its emissions are the `Gmm` in `final.mdl`
    has_members: ClassVar[bool] = False  # it scores through other model directories
    can_self_adapt: ClassVar[bool] = False  # it has a `self_adapter`

    def __init__(self, directory: ModelDir) -> None:
        self.directory = directory

    @abstractmethod
    def read(self) -> Scorer[E]:
        """The model's scorer, as it was stored."""

    def table_option(self) -> str:
        """The name of the option for the model's input table, or "" if it reads features."""
        return ""

    @cached_property
    def feature_chain(self) -> FeatureChain:
        return FeatureChain.read(self.directory.path)

    def features(
        self, data: Path, transform_dir: Path | None, job: int, ivectors: IvectorOptions
    ) -> UtteranceInputs:
        """The model's inputs for a data directory, if it reads features."""
        chain = self.feature_chain.with_transforms(transform_dir)
        return Features(data, chain, job=job, ivectors=ivectors)

    def check_features(self, data: Path, ivectors: IvectorOptions) -> None:
        """Fail if `features` cannot be computed."""
        self.feature_chain.source.check()
        if self.runs_network:
            self.features(data, None, 1, ivectors)

    @property
    def takes_fmllr(self) -> bool:
        """Whether the model's features can have a speaker's fMLLR transform."""
        return self.feature_chain.source.takes_fmllr

    @property
    def runs_network(self) -> bool:
        """Whether a pretrained network computes the model's features or its scores."""
        return bool(self.feature_chain.source.network_name)

    @property
    def old_acoustic_share(self) -> float:
        """The share of the old score beside which the model is to rescore, by default."""
        return 0.0

    @property
    def runs_chain_network(self) -> bool:
        return self.feature_chain.source.takes_ivectors

    @property
    def reports_headroom(self) -> bool:
        """Whether `rescore` is to say how much more a full search might gain."""
        return self.feature_chain.source.defaults.reports_headroom

    def with_priors(self, emissions: E, priors: str) -> E:
        """The emissions with the class counts of the Kaldi vector `priors`."""
        raise KaldiExtError(
            f"--priors: the {self.name} model in {self.directory.path} has none to replace"
        )

    def speaker_models(self) -> SpeakerModels[E]:
        """The adapter and store of speakers' models. Fails if the model cannot be adapted."""
        raise KaldiExtError(f"the {self.name} model in {self.directory.path} cannot be adapted")

    def self_adapter(self, lang: Path, data: Path) -> SelfAdapter[E]:
        raise KaldiExtError(
            f"{self.directory.path} is no GMM or chain network, so it cannot adapt itself"
        )

    def combination(self) -> Combination:
        """The models whose weighted scores rescore a lattice."""
        return Combination([Member(self.directory.path, 1.0)])

    def load(self, priors: str = "") -> AcousticModel[E]:
        """The model, ready to score. `priors` names class counts that replace those of training."""
        scorer = self.read()
        if priors:
            scorer = replace(scorer, emissions=self.with_priors(scorer.emissions, priors))
        return AcousticModel(None, scorer, self.directory.transitions, self.directory.subsampling)

    def load_for_audio(self, options: FrontEndOptions) -> AcousticModel[E]:
        """The model with its front end, before any fMLLR. Fails if audio cannot give its input."""
        path = self.directory.path
        model = self.load()
        if table := self.table_option():
            raise KaldiExtError(f"{path} reads --{table}, which cannot be computed from audio")
        model = replace(model, front_end=self.feature_chain.front_end(options))
        advice = "see --feature-config; pitch is not computed"
        with concerning(f"{path} does not fit its features' options ({advice})"):
            model.scores(np.zeros(model.rate, np.float32))
        return model

    def input_table(self, options: TableOptions) -> str:
        """The rspecifier that the model reads, or nothing if it reads the data's features."""
        needed = self.table_option()
        for name in option_names(TableOptions):
            is_given = bool(getattr(options, name))
            if is_given != (name == needed):
                problem = "takes no" if is_given else "needs"
                raise KaldiExtError(f"the model in {self.directory.path} {problem} --{name}")
        return getattr(options, needed) if needed else ""
