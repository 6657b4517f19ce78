"""Kaldi's own GMMs, in `final.mdl`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.base import (
    AdaptedScorer,
    Family,
    FirstPassUtterance,
    SelfAdapter,
    SpeakerModels,
)
from kaldi_ext.acoustic.model import Scorer
from kaldi_ext.directories.kaldi.lang_dir import base_phones
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.gmm import read_model, write_model
from kaldi_ext.lattice.posteriors import pdf_posteriors
from kaldi_ext.methods.combination.self_adaptation import (
    PdfGroups,
    UnsupervisedUtterance,
    cross_adapted,
)
from kaldi_ext.methods.soft_tying.enrolment import GmmAdaptation
from kaldi_ext.options.kaldi import AdaptOptions
from kaldi_ext.trees.systems import monophone_states
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.transitions import TransitionModel

_MIN_POSTERIOR = 0.02  # of a pdf at a frame, for self-adaptation to learn from it


class GmmFamily(Family[Gmm]):
    name = "gmm"
    is_kaldi_gmm = True
    can_self_adapt = True

    def read(self) -> Scorer[Gmm]:
        return Scorer(self.directory.gmm)

    def speaker_models(self) -> SpeakerModels[Gmm]:
        return _SpeakerGmms(self.directory)

    def self_adapter(self, lang: Path, data: Path) -> SelfAdapter[Gmm]:
        transitions = self.directory.transitions
        monophones = monophone_states(transitions, base_phones(lang, transitions.topology))
        ties = PdfGroups(monophones.phones, monophones.states, self.directory.parents)
        return _GmmSelfAdapter(transitions, ties)


@dataclass(frozen=True)
class _GmmSelfAdapter(SelfAdapter[Gmm]):
    transitions: TransitionModel
    ties: PdfGroups

    def adapt(
        self, emissions: Gmm, speech: Sequence[FirstPassUtterance], lm_weight: float
    ) -> Iterator[AdaptedScorer]:
        recognised = [self._recognised(utterance, lm_weight) for utterance in speech]
        originals = [utterance.original for utterance in speech]
        for fold, adapted in cross_adapted(emissions, self.ties, recognised, originals):
            for number in fold:
                yield AdaptedScorer(number, adapted, speech[number].frames)

    def _recognised(self, utterance: FirstPassUtterance, lm_weight: float) -> UnsupervisedUtterance:
        posteriors = pdf_posteriors(utterance.lattice, self.transitions, lm_weight)
        wanted = np.unique(posteriors.indices)
        posteriors.data[posteriors.data < _MIN_POSTERIOR] = 0
        posteriors.eliminate_zeros()
        occupancy = Posterior(posteriors.indptr, posteriors.indices, posteriors.data)
        return UnsupervisedUtterance(utterance.frames, occupancy, wanted)


@dataclass(frozen=True)
class _SpeakerGmms(SpeakerModels[Gmm]):
    """Speakers' GMMs, each stored as a whole Kaldi model."""

    directory: ModelDir
    suffix = "mdl"

    def adaptation(self, shared: Gmm, options: AdaptOptions) -> GmmAdaptation:
        return GmmAdaptation(shared, options.move_prototypes)

    def read(self, path: Path, shared: Gmm) -> Gmm:
        _, gmm = read_model(path)
        if gmm.num_pdfs != shared.num_pdfs:
            raise KaldiExtError(f"{path} has other pdfs than final.mdl")
        return gmm

    def write(self, path: Path, shared: Gmm, adapted: Gmm) -> None:
        write_model(path, self.directory.transitions, adapted)

    def replace_shared(self, directory: Path, adapted: Gmm) -> None:
        write_model(directory / "final.mdl", self.directory.transitions, adapted)
