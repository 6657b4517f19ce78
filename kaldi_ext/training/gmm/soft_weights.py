"""Soft tying of rows of weights: their prototypes, the choice of nu, and the update."""

import logging
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.directories.files import check_same_phones
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.weights import floored_weights
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.methods.soft_tying.rows import Regulariser, choose_nu, pooled_prototypes, soft_tie
from kaldi_ext.options.kaldi import WeightOptions
from kaldi_ext.training.gmm.counts import HELD_OUT, TRAINING, TrainingSet
from kaldi_ext.types.system import System

log = logging.getLogger("kaldi_ext")
DEFAULT_FLOOR = 0.01
PROTOTYPE_MASS = 100.0  # frames by which a pooled prototype is drawn toward its monophone


class TyingReport(NamedTuple):
    """How soft tying went.

    scores: the held-out fit of each nu that was tried.  objective: by iteration.
    """

    nu: float
    scores: dict[float, float]
    objective: list[float]

    def facts(self) -> dict[str, Any]:
        """The entries of the directory's record."""
        return {"nu": self.nu, "held_out_by_nu": list(self.scores.items())}

    def history(self) -> dict[str, list[float]]:
        return {"penalised objective": self.objective}


def floored(counts: Floats, streams: Ints, options: WeightOptions) -> Floats:
    """The likeliest weights that the options allow, from (rows, components) counts."""
    floor = DEFAULT_FLOOR if options.weight_floor is None else options.weight_floor
    return floored_weights(counts, streams, floor, options.max_weights)


def tie_weights(
    speech: TrainingSet,
    counts: Floats,
    options: WeightOptions,
    given_prototypes: Floats | None = None,
) -> tuple[Floats, TyingReport]:
    """Softly tied (pdfs, components) weights, from `Counts.by_fold`, which is overwritten.

    Unless they are given, the prototypes are pooled from the counts.
    """
    monophones = speech.monophones().states
    prototype_of_row = _prototype_of_row(speech, options.prototypes)

    def tie(part: Floats, nu: float) -> tuple[Floats, list[float]]:
        prototypes = given_prototypes
        if prototypes is None:
            prototypes = pooled_prototypes(
                part, speech.streams, prototype_of_row, monophones, PROTOTYPE_MASS
            )
        regulariser = Regulariser.around(prototypes, speech.streams)
        tied = soft_tie(part, regulariser, prototype_of_row, nu, options)
        return floored(tied.rows, speech.streams, options), tied.history

    training, held_out = counts[TRAINING], counts[HELD_OUT]
    nu = options.nu
    scores: dict[float, float] = {}
    if nu is None:
        if not (training.any() and held_out.any()):
            raise KaldiExtError(
                f"{speech.corpus.data}: too little speech to choose nu on: give --nu"
            )
        used = np.flatnonzero(held_out)
        frequencies = held_out.ravel()[used] / held_out.sum()

        def held_out_score(nu: float) -> float:
            weights, _ = tie(training, nu)
            return float(frequencies @ np.log(np.maximum(weights.ravel()[used], 1e-30)))

        nu, scores = choose_nu(held_out_score)
        log.info("nu is %g, the best on held-out counts", nu)
    total = np.add(training, held_out, out=training)  # untied states leave no memory for a copy
    weights, objective = tie(total, nu)
    return weights, TyingReport(nu, scores, objective)


def _prototype_of_row(speech: TrainingSet, choice: str) -> Ints:
    """Each pdf's prototype. A tree that split no pdf has monophones in place of parents."""
    parents = speech.states.parents
    if choice == "parent" and parents is not None and parents.max() + 1 < len(parents):
        return parents
    if choice in ("parent", "monophone"):
        return speech.monophones().states
    other = ModelDir(choice)
    check_same_phones(speech.corpus.lang, other.path)
    return _likeliest_pdfs(speech.corpus, speech.states.system, other.system)


def _likeliest_pdfs(corpus: Corpus, system: System, other: System) -> Ints:
    """The pdf of `other` that has most of the frames of each pdf of `system`."""
    to_own = Converter(corpus.source.transitions, system)
    to_other = Converter(corpus.source.transitions, other)
    shared_frames: Counter[tuple[int, int]] = Counter()
    for job in range(1, corpus.num_jobs + 1):
        for _, labels in corpus.labels(job):
            own_pdfs = to_own.pdfs(labels.labels).tolist()
            other_pdfs = to_other.pdfs(labels.labels).tolist()
            shared_frames.update(zip(own_pdfs, other_pdfs, strict=True))
    # A pdf without frames goes with some pdf of its phone.
    pdf_of_phone = np.zeros(other.transitions.topology.phones[-1] + 1, np.int32)
    pdf_of_phone[other.transitions.tuples[:, 0]] = other.transitions.tuples[:, 2]
    chosen = np.zeros(system.tree.num_pdfs, np.int32)
    chosen[system.transitions.ids.pdf[1:]] = pdf_of_phone[system.transitions.ids.phone[1:]]
    # The pair with most frames comes last, and so stays.
    for pdf, counterpart in sorted(shared_frames, key=lambda pair: (shared_frames[pair], pair)):
        chosen[pdf] = counterpart
    return chosen
