"""Choose the weights of several models' scores on dev, and write their combination."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimators.interpolation import Hypotheses, choose_weights
from kaldi_ext.experiment.combination import (
    FAMILY,
    LM_WEIGHT,
    Combination,
    Member,
    write_combination,
)
from kaldi_ext.experiment.files import numbered_files
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir, write_model_record
from kaldi_ext.experiment.workspace import open_workspace
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.lattice.best_path import best_arcs
from kaldi_ext.options import InputOptions, RunOptions
from kaldi_ext.scoring.wer import sentence_errors
from kaldi_ext.stages.evaluation import read_references
from kaldi_ext.stages.members import LatticeInputs, MemberScorer, Scored

log = logging.getLogger("kaldi_ext")
WEIGHTINGS = 40  # drawn at random, to find the paths that compete
_SETTINGS = [
    (LM_WEIGHT * 0.75, 0.5),
    (LM_WEIGHT, 0.0),
    (LM_WEIGHT * 1.4, 0.0),
    (LM_WEIGHT * 1.4, 1),
]


def _equal(names: Sequence[tuple[str, bool]]) -> Combination:
    return Combination([Member(Path(name), 1 / len(names), adapts) for name, adapts in names])


@dataclass(frozen=True)
class HypothesesJob:
    """Saves a row for each competing path: its costs by model, graph cost, words and errors."""

    names: list[tuple[str, bool]]
    inputs: LatticeInputs
    work: Path

    def run(self, number: int) -> dict[str, Any]:
        references = read_references(self.inputs.data)
        symbols = read_symbols(self.inputs.lang / "words.txt")
        weightings = np.random.default_rng(0).dirichlet([0.7] * (1 + len(self.names)), WEIGHTINGS)

        def competitors(scored: Scored) -> list[Floats]:
            lattices = [scored.weighted(weights) for weights in weightings]
            paths = {arcs.tobytes(): arcs for x in lattices for arcs in best_arcs(x, _SETTINGS)}
            rows = []
            for arcs in paths.values():
                words = [symbols[word] for word in lattices[0].word[arcs].tolist() if word]
                errors = sentence_errors(references[scored.key], words).errors
                graph = lattices[0].graph_cost[arcs].sum(dtype=float)
                rows.append(np.append(scored.costs[:, arcs].sum(1), [graph, len(words), errors]))
            return rows

        with MemberScorer(_equal(self.names), self.inputs, number, InputOptions()) as lattices:
            found = [competitors(s) for s in lattices if s.lattice and s.key in references]
        table = np.reshape([row for rows in found for row in rows], (-1, len(self.names) + 4))
        np.save(self.work / f"paths.{number}.npy", table)
        return {"sizes": [len(rows) for rows in found]}


def combine(
    names: list[tuple[str, bool]], inputs: LatticeInputs, directory: Path, options: RunOptions
) -> Combination:
    """`names` are model directories, each with whether it is to adapt itself to the speakers."""
    count = len(numbered_files(inputs.old_dir, "lat.{}.gz"))
    with open_workspace(directory, MODEL_LAYOUT, [inputs.data, inputs.old_dir], options) as space:
        job = HypothesesJob(names, inputs, space.work)
        results = space.jobs("gathering the paths that compete", "hypotheses", job, count)
        sizes = np.array([size for result in results for size in result["sizes"]])
        if not len(sizes):
            raise KaldiExtError(f"{inputs.data} has no transcript for any rescored lattice")
        table = np.concatenate([np.load(space.work / f"paths.{n + 1}.npy") for n in range(count)])
        weights, scale = choose_weights(Hypotheses(sizes, table[:, :-3], *table.T[-3:]), LM_WEIGHT)
        old_weight, *shares = weights.round(3).tolist()
        members = [m._replace(weight=w) for m, w in zip(_equal(names).members, shares, strict=True)]
        used = [member for member in members if member.weight] or members[:1]
        combination = Combination(used, old_weight, round(scale, 3))
        facts = {FAMILY: write_combination(space.out, combination)}
        is_sat = ModelDir(used[0].path).is_sat
        write_model_record(space.out, "improve", FAMILY, options, fmllr=is_sat, **facts)
    log.info("wrote %s: %s", directory, combination.describe())
    return combination
