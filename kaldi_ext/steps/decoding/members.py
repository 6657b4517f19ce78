"""One job's lattices, scored by each member of a combination."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.combination import Combination
from kaldi_ext.experiment.files import parent_dir
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.experiment.tally import Tally
from kaldi_ext.families.scorer import Scorer, open_scorer
from kaldi_ext.formats.tables import LATTICE, read_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.lattice.best_path import best_arcs
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.rescore import rescore_lattice
from kaldi_ext.methods.combination.self_adaptation import Recognised, Ties, cross_adapted
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.lattice import Lattice
from kaldi_ext.models.system import System
from kaldi_ext.models.transitions import TransitionModel
from kaldi_ext.options import InputOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.steps.decoding.inputs import LatticeInputs
from kaldi_ext.trees.systems import monophone_states

MAX_SPEAKER_FRAMES = 200_000  # adapted to together, and so held in memory


class View(NamedTuple):
    """An utterance as one model sees it: with its transition-ids, and its (frames, dim) input."""

    lattice: Lattice
    frames: Floats


class Scored(NamedTuple):
    """lattice: with the first member's transition-ids, or None if it was skipped.
    costs: (1 + members, arcs), the old acoustic costs and then each member's.
    views: for each model that is to be adapted.
    """

    key: str
    lattice: Lattice | None
    costs: Floats
    views: dict[Path, View]

    def weighted(self, factors: Floats | list[float]) -> Lattice:
        """The lattice whose acoustic costs are the sum of `costs` times (1 + members,) factors."""
        assert self.lattice
        used = np.flatnonzero(factors)  # an old cost may be infinite
        costs = np.take(factors, used) @ self.costs[used]
        return replace(self.lattice, acoustic_cost=costs.astype(np.float32))


class _Model(NamedTuple):
    transitions: TransitionModel
    scorer: Scorer
    converter: Converter | None
    ties: Ties | None  # if it is to be adapted


class MemberScorer(ExitStack):
    """Iterating gives each lattice of the job as `Scored`."""

    def __init__(
        self, combination: Combination, inputs: LatticeInputs, job: int, options: InputOptions
    ) -> None:
        super().__init__()
        self._combination = combination
        self._inputs = inputs
        self._job = job
        self._options = options
        self._source = inputs.lattice_files[job - 1]
        self._models: dict[Path, _Model] = {}
        self.tally = Tally()
        self.num_alone = 0  # utterances without another of their speaker to adapt on

    @property
    def unadapted_speakers(self) -> list[str]:
        """Those for whom a directory from `adapt` has no model."""
        return sorted({s for m in self._models.values() for s in m.scorer.unadapted_speakers})

    def __iter__(self) -> Iterator[Scored]:
        members = self._combination.members
        paths = list(dict.fromkeys(member.path for member in members))
        self._models = {path: self._open(path, is_alone=len(paths) == 1) for path in paths}
        lattices = tracked(read_table(self._source, LATTICE))
        scored = (self._score(key, lattice) for key, lattice in lattices)
        if not any(member.self_adapt for member in members):
            yield from scored
            return
        for batch in _by_speaker(scored, read_map(self._inputs.data / "utt2spk")):
            self._adapt([utterance for utterance in batch if utterance.lattice])
            yield from batch

    def _open(self, path: Path, is_alone: bool) -> _Model:
        model = ModelDir(path)
        inputs = self._inputs
        options = self._options
        keys = (key for key, _ in read_table(self._source, LATTICE))
        scorer = self.enter_context(
            open_scorer(
                model, inputs.data, inputs.transform_dir, self._job, options, keys, options.priors
            )
        )
        converter = None
        if inputs.convert:
            # With windows of one width, all members expand a lattice into the same arcs.
            tree = model.system.tree if is_alone else model.system.tree.with_context()
            old = ModelDir(parent_dir(inputs.old_dir)).transitions
            converter = Converter(old, System(tree, model.transitions))
        ties = None
        if any(m.self_adapt and m.path == path for m in self._combination.members):
            if not scorer.family.is_kaldi_gmm:
                raise KaldiExtError(f"{path} is no GMM, so it cannot adapt itself")
            phone_sets = base_phones(inputs.lang, model.transitions.topology)
            monophones = monophone_states(model.transitions, phone_sets)
            ties = Ties(monophones.phones, monophones.states, model.parents)
        return _Model(model.transitions, scorer, converter, ties)

    def _score(self, key: str, lattice: Lattice) -> Scored:
        with concerning(f"{self._source}: key {key}"):
            lattice = sort_lattice(lattice)
            _, length = arc_times(lattice)
        first: Lattice | None = None
        costs = {}
        views = {}
        for path, model in self._models.items():
            frames = model.scorer.frames(key, length) if length else None
            # An utterance is counted once: by the first model, or by one that has no input.
            is_counted = first is not None and frames is not None
            if not (is_counted or self.tally.fits_lattice(key, frames, length, "input")):
                return Scored(key, None, np.zeros(0), {})
            assert frames is not None
            with concerning(f"{self._source} with {path}: key {key}"):
                own = sort_lattice(model.converter.lattice(lattice)) if model.converter else lattice
                if first is None:
                    first = own
                if not np.array_equal(first.offsets, own.offsets):
                    raise KaldiExtError("the members' trees differ in their context")
                emissions = model.scorer.emissions(key)
                costs[path] = rescore_lattice(
                    own, model.transitions, emissions, frames
                ).acoustic_cost
            if model.ties:
                views[path] = View(own, frames)
        assert first is not None
        rows = [first.acoustic_cost, *(costs[member.path] for member in self._combination.members)]
        return Scored(key, first, np.array(rows, float), views)

    def _adapt(self, batch: list[Scored]) -> None:
        """Replace costs by those of models adapted to the best paths of the whole combination."""
        if len(batch) < 2:
            self.num_alone += len(batch)
            return
        factors = self._combination.factors
        settings = [(self._combination.lm_weight, 0.0)]
        best_paths = [best_arcs(utterance.weighted(factors), settings)[0] for utterance in batch]
        for row, member in enumerate(self._combination.members, 1):
            if not member.self_adapt:
                continue
            model = self._models[member.path]
            assert model.ties
            gmm = cast(Gmm, model.scorer.emissions(batch[0].key))
            views = [utterance.views[member.path] for utterance in batch]
            speech = [
                _recognised(view, arcs, model.transitions)
                for view, arcs in zip(views, best_paths, strict=True)
            ]
            for fold, adapted in cross_adapted(gmm, model.ties, speech):
                for index in fold:
                    view = views[index]
                    new = rescore_lattice(view.lattice, model.transitions, adapted, view.frames)
                    batch[index].costs[row] = new.acoustic_cost


def _recognised(view: View, best_path: Ints, transitions: TransitionModel) -> Recognised:
    pdf_of_id = transitions.ids.pdf
    path_pdfs = pdf_of_id[view.lattice.select(best_path).transition_ids]
    return Recognised(view.frames, path_pdfs, np.unique(pdf_of_id[view.lattice.transition_ids]))


def _by_speaker(scored: Iterable[Scored], speakers: dict[str, str]) -> Iterator[list[Scored]]:
    for _, run in groupby(scored, lambda utterance: speakers.get(utterance.key)):
        batch = []
        num_frames = 0
        for utterance in run:
            batch.append(utterance)
            num_frames += max((len(view.frames) for view in utterance.views.values()), default=0)
            if num_frames >= MAX_SPEAKER_FRAMES:
                yield batch
                batch = []
                num_frames = 0
        yield batch
