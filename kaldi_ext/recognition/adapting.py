"""Recognition with a speaker's CMVN and fMLLR, as in decode.sh and decode_fmllr.sh."""

import random
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from kaldi_ext.acoustic.model import LM_WEIGHT, AcousticModel, Scorer
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.best_weights import USUAL_WEIGHTS, Weights
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.estimation.fmllr import (
    MIN_COUNT,
    FmllrStats,
    accumulate_fmllr,
    compose_fmllr,
    estimate_fmllr,
)
from kaldi_ext.features.pipeline import transform
from kaldi_ext.features.source import FeatureFrontEnd
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.posteriors import pdf_posteriors
from kaldi_ext.recognition.graph import GraphRecogniser
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.recogniser import SpeechPiece
from kaldi_ext.types.frames import change_rate
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.posterior import Posterior

_MAX_SECONDS = 600.0  # of a speaker, to adapt to. It bounds memory and time
_SILENCE_WEIGHT = 0.01  # as in decode_fmllr.sh


@dataclass(frozen=True, eq=False)
class SpeakerAdaptation:
    """A speaker's (2, raw dim + 1) CMVN statistics and (dim, dim + 1) fMLLR transform, if any."""

    cmvn_stats: Floats | None = None
    fmllr: Floats | None = None


class FmllrSystem:
    """The SAT system whose GMMs estimate the fMLLR transforms of `model`.

    converter: carries the model's lattices to this system's tree, if that is another.
    parents: (the model's pdfs,), this system's pdf for each, or None if they are not split from it.
    """

    def __init__(self, system: ModelDir, model: ModelDir) -> None:
        self.gmm = system.gmm
        self.unadapted_gmm = system.unadapted_gmm
        self.transitions = system.transitions
        self.converter = None
        self.parents: Ints | None = np.arange(self.gmm.num_pdfs)
        if not system.has_same_tying(model):
            self.converter = Converter(model.transitions, system.system)
            tuples = model.transitions.tuples.copy()
            tuples[:, 2:] = model.parents[tuples[:, 2:]]
            is_refined = set(map(tuple, tuples)) == set(map(tuple, self.transitions.tuples))
            self.parents = model.parents if is_refined else None


class AdaptingRecogniser(GraphRecogniser):
    """The search with a GMM or a tied model, on features that are adapted to each speaker."""

    _beam = 13.0  # as in steps/decode.sh

    def __init__(
        self,
        model: AcousticModel,
        graph: GraphFiles,
        silence_phones: Collection[int],
        weights: Weights,
        sat: FmllrSystem | None,
    ) -> None:
        super().__init__(model, graph, silence_phones, weights.word_penalty)
        assert isinstance(model.front_end, FeatureFrontEnd)
        self._front_end = model.front_end
        self._lm_weight = weights.lm_weight
        self._sat = sat

    def adapt(self, clips: Iterable[Clip]) -> SpeakerAdaptation:
        audio = [clip.samples(self._front_end.rate) for clip in self._sample(clips)]
        cmvn_stats = self._front_end.pooled_cmvn_stats(audio)
        if self._sat is None:
            return SpeakerAdaptation(cmvn_stats)
        features = (self._front_end.features(samples, cmvn_stats) for samples in audio)
        speech = [rows for rows in features if rows is not None]

        stats = self._fmllr_stats(self._sat, speech, self._sat.unadapted_gmm)
        if stats.count <= MIN_COUNT:
            return SpeakerAdaptation(cmvn_stats)
        first = estimate_fmllr(stats)
        speech = [transform(rows, first) for rows in speech]
        second = estimate_fmllr(self._fmllr_stats(self._sat, speech, self._sat.gmm))
        return SpeakerAdaptation(cmvn_stats, compose_fmllr(second, first))

    def _sample(self, clips: Iterable[Clip]) -> list[Clip]:
        """The speaker's first clips in pieces. Of a long one, they come from all over it."""
        sample: list[Clip] = []
        seconds = 0.0
        for clip in clips:
            pieces = cut_at_pauses(clip, self._piece_seconds)
            for piece in random.Random(0).sample(pieces, len(pieces)):
                sample.append(piece)
                seconds += piece.seconds
                if seconds >= _MAX_SECONDS:
                    return sample
        return sample

    def _fmllr_stats(self, sat: FmllrSystem, speech: list[Floats], gmm: Gmm) -> FmllrStats:
        """One pass: a search, whose lattices weight the Gaussians that `gmm` chooses."""
        stats = FmllrStats.zeros(gmm.dim)
        for rows in speech:
            scores = self._gmm_scores(gmm, rows) * (LM_WEIGHT / USUAL_WEIGHTS.lm_weight)
            (lattice,) = self._search(scores, wants_path=False)
            if sat.converter:
                lattice = sat.converter.lattice(lattice)
            if lattice.start >= 0:
                frames = change_rate(rows, 1, self._model.subsampling)
                stats += accumulate_fmllr(sat.gmm, frames, self._occupancy(sat, lattice), gmm)
        return stats

    def _occupancy(self, sat: FmllrSystem, lattice: Lattice) -> Posterior:
        """The lattice's posteriors over pdfs, with little weight on silence."""
        ids = sat.transitions.ids
        silent_pdfs = ids.pdf[np.isin(ids.phone, list(self._silence_phones))]
        posteriors = pdf_posteriors(lattice, sat.transitions, lm_weight=1.0)
        posteriors.data[np.isin(posteriors.indices, silent_pdfs)] *= _SILENCE_WEIGHT
        return Posterior(posteriors.indptr, posteriors.indices, posteriors.data)

    def _gmm_scores(self, gmm: Gmm, rows: Floats) -> Floats:
        """The scores of one of the SAT system's GMMs, or the model's if the graph suits neither."""
        assert self._sat
        model: AcousticModel = self._model
        if self._sat.parents is None:
            return model.input_scores(rows)
        return replace(model, scorer=Scorer(gmm)).input_scores(rows)[:, self._sat.parents]

    def _scores(self, piece: SpeechPiece) -> Floats | None:
        adaptation = piece.adaptation or self.adapt([piece.clip])
        samples = piece.clip.samples(self._front_end.rate)
        rows = self._front_end.features(samples, adaptation.cmvn_stats)
        if rows is None:
            return None
        if adaptation.fmllr is not None:
            scores = self._model.input_scores(transform(rows, adaptation.fmllr))
        elif self._sat:
            scores = self._gmm_scores(self._sat.unadapted_gmm, rows)
        else:
            scores = self._model.input_scores(rows)
        return scores * (LM_WEIGHT / self._lm_weight)
