"""The steps that train rows of weights on cached activations, for all three tied families."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.forward_backward import ForwardBackward
from kaldi_ext.estimation.weights import add_counts, floored_weights
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.files import check_same_phones
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.model_dir import ModelDir, write_model_record
from kaldi_ext.families.tied import write_tied_model
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.methods.soft_tying.rows import Regulariser, choose_nu, pooled_prototypes, soft_tie
from kaldi_ext.models.codebooks import Activations
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.system import System
from kaldi_ext.models.tied import LIKELIHOOD_FLOOR, TiedModel, pair_sums
from kaldi_ext.models.transitions import TransitionModel
from kaldi_ext.options import CountOptions, WeightOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.training.activations import read_activations
from kaldi_ext.steps.training.trees import Refined, convert_step
from kaldi_ext.trees.systems import monophone_states

log = logging.getLogger("kaldi_ext")
DEFAULT_FLOOR = 0.01
PROTOTYPE_MASS = 100.0  # frames by which a pooled prototype is drawn toward its monophone


class Aligner:
    """The occupancy of a new system's pdfs, from an alignment with the old model."""

    def __init__(self, old: TransitionModel, system: System, baum_welch: bool) -> None:
        self._old, self._system = old, system
        self._converter = Converter(old, system)
        self._forward_backward = ForwardBackward(system) if baum_welch else None

    def __call__(
        self, alignment: Ints, weights: Floats, active: Activations
    ) -> tuple[Posterior, float | None]:
        """Also the log-likelihood of all paths, if forward-backward gave the occupancy."""
        tree = self._system.tree
        if self._forward_backward:

            def score(times: Ints, pdfs: Ints) -> Floats:
                sums = np.maximum(pair_sums(weights, active, times, pdfs), LIKELIHOOD_FLOOR)
                return np.log(sums).sum(axis=1)

            windows = phone_windows(alignment, self._old, tree.context_width, tree.central_position)
            occupancy, total = self._forward_backward(*windows, score)
            if np.isfinite(total):
                return occupancy, total + float(active.offset.sum(dtype=float))
        pdfs = self._system.transitions.ids.pdf[self._converter.alignment(alignment)]
        return Posterior.from_alignment(pdfs), None


@dataclass(frozen=True)
class CountJob:
    """Counts are (2, pdfs, components): outside and inside the first of the `folds`.

    The first of the `unseen` folds is not counted at all.
    """

    corpus: Corpus
    work: Path
    shape: tuple[int, int]
    weights: Path | None
    baum_welch: bool
    folds: tuple[int, str]
    unseen: tuple[int, str] | None

    def run(self, number: int) -> dict[str, Any]:
        align = Aligner(self.corpus.source.transitions, Refined(self.work).system, self.baum_welch)
        weights = np.load(self.weights) if self.weights else np.ones(self.shape, np.float32)
        counts, folds = np.zeros((2, *self.shape)), self.corpus.folds(*self.folds)
        total, frames, unseen = 0.0, 0, self.corpus.folds(*self.unseen) if self.unseen else {}
        for key, active, alignment in read_activations(self.work, number):
            if unseen.get(key) == 0:
                continue
            occupancy, all_paths = align(alignment, weights, active)
            along_path = add_counts(weights, active, occupancy, counts[int(folds[key] == 0)])
            total, frames = (
                total + (along_path if all_paths is None else all_paths),
                frames + len(alignment),
            )
        used = np.flatnonzero(counts)
        np.savez(self.work / f"counts.{number}.npz", used=used, counts=counts.ravel()[used])
        return {"log_likelihood": total, "frames": frames}


@dataclass
class WeightTrainer:
    """`priors` divide the cached scores. `history` and `facts` go into the directory's record."""

    space: Workspace
    corpus: Corpus
    lang: Path
    streams: Ints
    options: WeightOptions
    priors: Floats | float = 1.0
    given_prototypes: Floats | None = None
    history: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.system = Refined(self.space.work).system
        sets = base_phones(self.lang, self.system.transitions.topology)
        self.phones, self.monophones = monophone_states(self.system.transitions, sets)

    def count(
        self,
        name: str,
        weights: Floats | None,
        baum_welch: bool,
        folds: tuple[int, str] | None = None,
        unseen: tuple[int, str] | None = None,
    ) -> tuple[Floats, float]:
        """One pass: the counts, and the log-likelihood a frame. No `weights` is a flat start."""
        work, shape = self.space.work, (self.system.tree.num_pdfs, int(self.streams[-1]))
        path = None
        if weights is not None or np.ndim(self.priors):
            path = work / "weights.npy"
            np.save(path, single((np.ones(shape) if weights is None else weights) / self.priors))
        folds = folds or (self.options.folds, self.options.fold_by)
        job = CountJob(self.corpus, work, shape, path, baum_welch, folds, unseen)
        results = self.space.launch(name, job, self.corpus.num_jobs)
        counts = np.zeros((2, *shape))
        for number in range(1, len(results) + 1):
            with np.load(work / f"counts.{number}.npz") as part:
                counts.ravel()[part["used"]] += part["counts"]
        occupancies = counts.sum(axis=(0, 2)) / (len(self.streams) - 1)
        write_array_file(self.space.out / "final.occs", single(occupancies))
        return counts, sum(r["log_likelihood"] for r in results) / sum(r["frames"] for r in results)

    def floored(self, counts: Floats) -> Floats:
        floor = DEFAULT_FLOOR if self.options.weight_floor is None else self.options.weight_floor
        return floored_weights(counts, self.streams, floor, self.options.max_weights)

    def monophone_weights(self, counts: Floats) -> Floats:
        """Each row takes its monophone's weights, and a monophone without frames the average."""
        pooled = sum_rows(counts, self.monophones, int(self.monophones.max()) + 1)
        pooled[~pooled.any(axis=1)] = pooled.sum(axis=0)
        return self.floored(pooled)[self.monophones]

    def likeliest_weights(self, counts: Floats, old: Floats) -> Floats:
        """A row without frames keeps its old weights."""
        return np.where(counts.any(axis=1, keepdims=True), self.floored(counts), old)

    def soft_weights(self, counts: Floats) -> tuple[Floats, dict[str, Any]]:
        """From counts outside and inside the held-out fold. Also returns how nu was found."""
        options, groups = self.options, self._prototype_of_row()

        def tie(part: Floats, nu: float) -> tuple[Floats, list[float]]:
            prototypes = self.given_prototypes
            if prototypes is None:
                prototypes = pooled_prototypes(
                    part, self.streams, groups, self.monophones, PROTOTYPE_MASS
                )
            result = soft_tie(
                part, Regulariser.around(prototypes, self.streams), groups, nu, options
            )
            return self.floored(result.rows), result.history

        nu, scores = options.nu, dict[float, float]()
        if nu is None:
            if not (counts[0].any() and counts[1].any()):
                raise KaldiExtError(
                    f"{self.corpus.data}: too little speech to choose nu on: give --nu"
                )
            used = np.flatnonzero(counts[1])
            shares = counts[1].ravel()[used] / counts[1].sum()
            nu, scores = choose_nu(
                lambda nu: float(
                    shares @ np.log(np.maximum(tie(counts[0], nu)[0].ravel()[used], 1e-30))
                )
            )
            log.info("nu is %g, the best on held-out counts", nu)
        counts[0] += counts[1]
        weights, history = tie(counts[0], nu)
        return weights, {"nu": nu, "held_out_by_nu": list(scores.items()), "objective": history}

    def _prototype_of_row(self) -> Ints:
        refined, choice = Refined(self.space.work), self.options.prototypes
        if choice == "parent" and (self.space.out / "parents.int").exists():
            parents = refined.parents
            return parents if parents.max() + 1 < len(parents) else self.monophones
        if choice in ("parent", "monophone"):
            return self.monophones
        other = ModelDir(choice)
        check_same_phones(self.lang, other.path)
        return _likeliest_pdfs(self.corpus, self.system, other.system)

    def train(self, options: CountOptions, folds: tuple[int, str] | None = None) -> Floats:
        """Monophones from a flat start, and then each row on its own.

        With `folds`, the first of them is left out of training.
        """
        self.space.step("starting from monophones", partial(self._pass, 0, options, folds))
        likelihoods = self.history.setdefault("log-likelihood a frame", [])
        for number in range(1, options.num_iters + 1):
            title = f"training the weights, pass {number}"
            result = self.space.step(title, partial(self._pass, number, options, folds))
            likelihoods.append(result["likelihood"])
            self.note_tying(result["facts"])
        return np.load(self.space.work / f"weights.{options.num_iters}.npy")

    def _pass(
        self, number: int, options: CountOptions, folds: tuple[int, str] | None
    ) -> dict[str, Any]:
        work, name, facts = self.space.work, f"count.{number}", dict[str, Any]()
        old = np.load(work / f"weights.{number - 1}.npy") if number else None
        baum_welch = bool(number) and options.counts == "baum-welch"
        if options.soft_tying and number == options.num_iters:
            counts, likelihood = self.count(name, old, baum_welch, unseen=folds)
            new, facts = self.soft_weights(counts)
        else:
            counts, likelihood = self.count(name, old, baum_welch, folds)
            total = counts[0] if folds else counts.sum(axis=0)
            new = (
                self.monophone_weights(total) if old is None else self.likeliest_weights(total, old)
            )
        if number:
            log.info("log-likelihood %.4f a frame", likelihood)
        np.save(work / f"weights.{number}.npy", new)
        return {"likelihood": likelihood, "facts": facts}

    def note_tying(self, facts: dict[str, Any]) -> None:
        if facts:
            self.history["penalised objective"] = facts["objective"]
            self.facts |= {"nu": facts["nu"], "held_out_by_nu": facts["held_out_by_nu"]}

    def finish(self, stage: str, family: str, model: TiedModel, **inputs: Any) -> None:
        """Write the rest of the directory. Its `final.mdl` holds the transition model alone."""
        source, out = self.corpus.source, self.space.out
        convert_step(self.space, self.corpus)
        source.carry_forward(out, self.lang)
        facts = self.facts | {
            "model": write_tied_model(out, model, inputs.get("identity", False)) | inputs,
            "history": self.history,
        }
        write_model_record(out, stage, family, self.options, fmllr=source.is_sat, **facts)
        write_transitions(out / "final.mdl", self.system.transitions)


def _likeliest_pdfs(corpus: Corpus, system: System, other: System) -> Ints:
    """For each pdf of `system`, the pdf of `other` that has most of its frames."""
    converters = [
        (Converter(corpus.source.transitions, s), s.transitions.ids.pdf) for s in (system, other)
    ]
    votes: Counter[tuple[int, int]] = Counter()
    for job in range(1, corpus.num_jobs + 1):
        for _, labels in corpus.labels(job):
            votes.update(
                zip(
                    *(pdfs[c.alignment(labels.labels)].tolist() for c, pdfs in converters),
                    strict=True,
                )
            )
    # A pdf without frames goes with some pdf of its phone.
    of_phone = np.zeros(other.transitions.topology.phones[-1] + 1, np.int32)
    of_phone[other.transitions.tuples[:, 0]] = other.transitions.tuples[:, 2]
    chosen = np.zeros(system.tree.num_pdfs, np.int32)
    chosen[system.transitions.ids.pdf[1:]] = of_phone[system.transitions.ids.phone[1:]]
    for (pdf, counterpart), _ in sorted(votes.items(), key=lambda vote: (vote[1], vote[0])):
        chosen[pdf] = counterpart
    return chosen
