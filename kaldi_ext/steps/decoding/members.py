"""One job's lattices, scored by each member of a combination."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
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
from kaldi_ext.options import InputOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.trees.systems import monophone_states

MOST_SPEAKER_FRAMES = 200_000  # adapted to together, and so held in memory


@dataclass(frozen=True)
class LatticeInputs:
    """With `convert` false, there is one model, and it has the lattices' own tree."""

    lang: Path
    data: Path
    old_dir: Path
    transform_dir: Path | None
    convert: bool = True


class Scored(NamedTuple):
    """lattice: with the first member's transition-ids, or None if it was skipped.
    costs: (1 + members, arcs), the old costs and then each member's.
    views: the lattice and the frames as each model sees them that is to be adapted.
    """

    key: str
    lattice: Lattice | None
    costs: Floats
    views: dict[Path, tuple[Lattice, Floats]]

    def weighted(self, factors: Floats | list[float]) -> Lattice:
        assert self.lattice
        used = np.flatnonzero(factors)  # an old cost may be infinite
        costs = np.take(factors, used) @ self.costs[used]
        return replace(self.lattice, acoustic_cost=costs.astype(np.float32))


class _Model(NamedTuple):
    directory: ModelDir
    scorer: Scorer
    converter: Converter | None
    ties: Ties | None  # if it is to be adapted


class MemberScorer(ExitStack):
    """Iterating gives each lattice of the job as `Scored`."""

    def __init__(
        self, combination: Combination, inputs: LatticeInputs, job: int, options: InputOptions
    ) -> None:
        super().__init__()
        self._combination, self._inputs, self._job, self._options = (
            combination,
            inputs,
            job,
            options,
        )
        self._source = inputs.old_dir / f"lat.{job}.gz"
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
        self._models = {path: self._open(path, alone=len(paths) == 1) for path in paths}
        scored = (self._score(*entry) for entry in tracked(read_table(self._source, LATTICE)))
        if not any(member.self_adapt for member in members):
            yield from scored
            return
        for batch in _by_speaker(scored, read_map(self._inputs.data / "utt2spk")):
            self._adapt([utterance for utterance in batch if utterance.lattice])
            yield from batch

    def _open(self, path: Path, alone: bool) -> _Model:
        model, inputs, options = ModelDir(path), self._inputs, self._options
        keys = (key for key, _ in read_table(self._source, LATTICE))
        reading = inputs.data, inputs.transform_dir, self._job, options, keys, options.priors
        scorer, converter, ties = self.enter_context(open_scorer(model, *reading)), None, None
        if inputs.convert:
            # With windows of one width, all members expand a lattice into the same arcs.
            tree = model.system.tree if alone else model.system.tree.with_context()
            old = ModelDir(parent_dir(inputs.old_dir)).transitions
            converter = Converter(old, System(tree, model.transitions))
        if any(m.self_adapt and m.path == path for m in self._combination.members):
            if model.family != "gmm":
                raise KaldiExtError(f"{path} is no GMM, so it cannot adapt itself")
            sets = base_phones(inputs.lang, model.transitions.topology)
            ties = Ties(*monophone_states(model.transitions, sets), model.parents)
        return _Model(model, scorer, converter, ties)

    def _score(self, key: str, lattice: Lattice) -> Scored:
        with concerning(f"{self._source}: key {key}"):
            lattice = sort_lattice(lattice)
            length = arc_times(lattice)[1]
        seen: list[Lattice] = []
        costs, views = {}, {}
        for path, (model, scorer, converter, ties) in self._models.items():
            frames = scorer.frames(key, length) if length else None
            if frames is None:
                self.tally.skip_missing(key, "input" if length else "path in its lattice")
            if frames is None or not (
                seen or self.tally.lengths_agree(key, len(frames), length, "lattice")
            ):
                return Scored(key, None, np.zeros(0), {})
            with concerning(f"{self._source} with {path}: key {key}"):
                seen.append(sort_lattice(converter.lattice(lattice)) if converter else lattice)
                if not np.array_equal(seen[0].offsets, seen[-1].offsets):
                    raise KaldiExtError("the members' trees differ in their context")
                new = rescore_lattice(seen[-1], model.transitions, scorer.emissions(key), frames)
            costs[path] = new.acoustic_cost
            if ties:
                views[path] = seen[-1], frames
        rows = [seen[0].acoustic_cost, *(costs[m.path] for m in self._combination.members)]
        return Scored(key, seen[0], np.array(rows, float), views)

    def _adapt(self, batch: list[Scored]) -> None:
        """Replace costs by those of models adapted to the best paths of the whole combination."""
        if len(batch) < 2:
            self.num_alone += len(batch)
            return
        factors, lm_weight = self._combination.factors, self._combination.lm_weight
        best = [best_arcs(u.weighted(factors), [(lm_weight, 0)])[0] for u in batch]
        for row, member in enumerate(self._combination.members, 1):
            if not member.self_adapt:
                continue
            model, scorer, _, ties = self._models[member.path]
            gmm, pdfs = scorer.emissions(batch[0].key), model.transitions.ids.pdf
            assert isinstance(gmm, Gmm)
            assert ties
            views = [utterance.views[member.path] for utterance in batch]
            speech = [
                Recognised(
                    frames,
                    pdfs[lattice.select(arcs).transition_ids],
                    np.unique(pdfs[lattice.transition_ids]),
                )
                for (lattice, frames), arcs in zip(views, best, strict=True)
            ]
            for fold, adapted in cross_adapted(gmm, ties, speech):
                for index in fold:
                    lattice, frames = views[index]
                    new = rescore_lattice(lattice, model.transitions, adapted, frames)
                    batch[index].costs[row] = new.acoustic_cost


def _by_speaker(scored: Iterable[Scored], speakers: dict[str, str]) -> Iterator[list[Scored]]:
    for _, run in groupby(scored, lambda utterance: speakers.get(utterance.key)):
        batch, size = [], 0
        for utterance in run:
            batch.append(utterance)
            size += max((len(frames) for _, frames in utterance.views.values()), default=0)
            if size >= MOST_SPEAKER_FRAMES:
                yield batch
                batch, size = [], 0
        yield batch
