"""One job's lattices, scored by each member of a combination."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.base import FirstPassUtterance, SelfAdapter
from kaldi_ext.acoustic.data_scorer import DataScorer, open_scorer
from kaldi_ext.acoustic.registry import chosen_model
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.augmented import read_originals
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.decoding.inputs import LatticeInputs
from kaldi_ext.directories.files import parent_dir
from kaldi_ext.directories.kaldi.combination import Combination
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.tables import LATTICE, read_table
from kaldi_ext.formats.text import read_map
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.order import arc_times, sort_lattice
from kaldi_ext.lattice.rescore import rescore_lattice
from kaldi_ext.options.kaldi import InputOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import TransitionModel

MAX_SPEAKER_FRAMES = 200_000  # adapted to together, and so held in memory


class RescoredLattice(NamedTuple):
    """A lattice with the acoustic costs of each member of a combination.

    lattice: with the first member's transition-ids, or None if it was skipped.
    costs: (1 + members, arcs), the old acoustic costs and then each member's.
    views: for each model that is to be adapted.
    """

    key: str
    lattice: Lattice | None
    costs: Floats
    views: dict[Path, FirstPassUtterance]

    def weighted(self, factors: Floats | list[float]) -> Lattice:
        """The lattice whose acoustic costs are the sum of `costs` times (1 + members,) factors."""
        assert self.lattice
        used = np.flatnonzero(factors)  # an old cost may be infinite
        costs = np.take(factors, used) @ self.costs[used]
        return replace(self.lattice, acoustic_cost=costs.astype(np.float32))


class _Model(NamedTuple):
    transitions: TransitionModel
    scorer: DataScorer
    converter: Converter | None
    adapter: SelfAdapter | None  # if it is to be adapted


class MemberScorer(ExitStack):
    """The scorer of one job's lattices. Iterating gives each as a `RescoredLattice`."""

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
        self._originals = read_originals(inputs.data)
        self.tally = Tally()
        self.num_alone = 0  # utterances without another of their speaker to adapt on

    @property
    def unadapted_speakers(self) -> list[str]:
        """The speakers for whom a directory from `adapt` has no model."""
        return sorted({s for m in self._models.values() for s in m.scorer.unadapted_speakers})

    def __iter__(self) -> Iterator[RescoredLattice]:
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
        model = chosen_model(path, self._options)
        inputs = self._inputs
        options = self._options
        keys = (key for key, _ in read_table(self._source, LATTICE))
        scorer = self.enter_context(
            open_scorer(
                model,
                inputs.data,
                inputs.transform_dir,
                self._job,
                options,
                keys,
                options.priors,
                inputs.ivectors,
                self.tally,
            )
        )
        converter = None
        if inputs.convert:
            # With windows of one width, all members expand a lattice into the same arcs.
            tree = model.system.tree if is_alone else model.system.tree.as_triphones()
            old = ModelDir(parent_dir(inputs.old_dir)).transitions
            converter = Converter(old, System(tree, model.transitions))
        adapter = None
        if any(m.self_adapt and m.path == path for m in self._combination.members):
            adapter = scorer.family.self_adapter(inputs.lang, inputs.data)
        return _Model(model.transitions, scorer, converter, adapter)

    def _score(self, key: str, lattice: Lattice) -> RescoredLattice:
        with concerning(f"{self._source}: key {key}"):
            lattice = sort_lattice(lattice)
            _, length = arc_times(lattice)
        first: Lattice | None = None
        costs = {}
        views = {}
        for path, model in self._models.items():
            given = model.scorer.look_up(key) if length else None
            frames = model.scorer.frames_of(key, given, length)
            # An utterance is counted once: by the first model, or by one that has no input.
            is_counted = first is not None and frames is not None
            if not (is_counted or self.tally.fits_lattice(key, frames, length, "input")):
                return RescoredLattice(key, None, np.zeros(0), {})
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
            if model.adapter:
                views[path] = FirstPassUtterance(own, given, frames, self._originals.get(key, key))
        assert first is not None
        old_costs = self._inputs.old_scale * first.acoustic_cost
        rows = [old_costs, *(costs[member.path] for member in self._combination.members)]
        return RescoredLattice(key, first, np.array(rows, float), views)

    def _adapt(self, batch: list[RescoredLattice]) -> None:
        """Replace costs by those of models adapted to the first pass of the whole combination."""
        if len({self._originals.get(utterance.key, utterance.key) for utterance in batch}) < 2:
            self.num_alone += len(batch)
            return
        factors = self._combination.factors
        first_pass = [utterance.weighted(factors).acoustic_cost for utterance in batch]
        for row, member in enumerate(self._combination.members, 1):
            if not member.self_adapt:
                continue
            model = self._models[member.path]
            assert model.adapter
            views = [utterance.views[member.path] for utterance in batch]
            speech = [
                view._replace(lattice=replace(view.lattice, acoustic_cost=costs))
                for view, costs in zip(views, first_pass, strict=True)
            ]
            emissions = model.scorer.emissions(batch[0].key)
            for adapted in model.adapter.adapt(emissions, speech, self._combination.lm_weight):
                lattice = speech[adapted.number].lattice
                new = rescore_lattice(lattice, model.transitions, adapted.emissions, adapted.frames)
                batch[adapted.number].costs[row] = new.acoustic_cost


def _by_speaker(
    scored: Iterable[RescoredLattice], speakers: dict[str, str]
) -> Iterator[list[RescoredLattice]]:
    for _, run in groupby(scored, lambda utterance: speakers.get(utterance.key)):
        batch = []
        num_frames = 0
        for utterance in run:
            batch.append(utterance)
            num_frames += max((len(view.given) for view in utterance.views.values()), default=0)
            if num_frames >= MAX_SPEAKER_FRAMES:
                yield batch
                batch = []
                num_frames = 0
        yield batch
