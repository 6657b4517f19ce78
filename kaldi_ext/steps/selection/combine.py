"""Choose the weights of several models' scores on dev, and write their combination."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.combination import FAMILY, Combination, Member, write_combination
from kaldi_ext.experiment.files import numbered_files
from kaldi_ext.experiment.model_dir import MODEL_LAYOUT, ModelDir, write_model_record
from kaldi_ext.experiment.references import References, pack_paths
from kaldi_ext.lattice.best_path import best_arcs
from kaldi_ext.methods.combination.interpolation import Hypotheses, choose_weights
from kaldi_ext.options import InputOptions, RunOptions
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.scoring.wer import sentence_errors
from kaldi_ext.steps.decoding.members import LatticeInputs, MemberScorer

log = logging.getLogger("kaldi_ext")

WEIGHTINGS = 40  # drawn at random, to find the paths that compete
_SETTINGS = [(0.75, 0.5), (1.0, 0.0), (1.4, 0.0), (1.4, 1.0)]  # factors on the LM weight; penalties


@dataclass(frozen=True)
class HypothesesJob:
    """Saves a row for each competing path: its costs by model, graph cost, words and errors."""

    names: list[tuple[str, bool]]
    lm_weight: float
    inputs: LatticeInputs
    work: Path

    def run(self, number: int) -> dict[str, Any]:
        references = References(self.inputs.lang, self.inputs.data)
        members = [Member(Path(name), 1 / len(self.names), adapts) for name, adapts in self.names]
        equal = Combination(members, lm_weight=self.lm_weight)
        weightings = np.random.default_rng(0).dirichlet([0.7] * (1 + len(members)), WEIGHTINGS)
        settings = [(factor * self.lm_weight, penalty) for factor, penalty in _SETTINGS]

        rows, competitors = [], {}
        with MemberScorer(equal, self.inputs, number, InputOptions()) as scored_lattices:
            for scored in scored_lattices:
                if not scored.lattice or scored.key not in references.words:
                    continue
                lattices = (scored.weighted(weights) for weights in weightings)
                paths = {arcs.tobytes(): arcs for x in lattices for arcs in best_arcs(x, settings)}
                spoken = []
                for arcs in paths.values():
                    spoken.append([word for word in scored.lattice.word[arcs].tolist() if word])
                    graph = scored.lattice.graph_cost[arcs].sum(dtype=float)
                    rows.append(np.append(scored.costs[:, arcs].sum(1), [graph, len(spoken[-1])]))
                competitors[scored.key] = pack_paths(spoken)

        hypotheses = references.spell(competitors)
        errors = [
            sentence_errors(references.words[key], words).errors
            for key, choices in hypotheses.items()
            for words in choices
        ]
        table = np.column_stack([np.reshape(rows, (-1, len(members) + 3)), errors])
        np.save(self.work / f"paths.{number}.npy", table)
        return {"sizes": [len(choices) for choices in hypotheses.values()]}


def _weighted(
    space: Workspace, members: Sequence[Member], lm_weight: float, inputs: LatticeInputs
) -> Combination:
    count = len(numbered_files(inputs.old_dir, "lat.{}.gz"))
    names = [(str(member.path), member.self_adapt) for member in members]
    job = HypothesesJob(names, lm_weight, inputs, space.work)
    results = space.jobs("gathering the paths that compete", "hypotheses", job, count)
    sizes = np.array([size for result in results for size in result["sizes"]])
    if not len(sizes):
        raise KaldiExtError(f"{inputs.data} has no transcript for any rescored lattice")
    table = np.concatenate([np.load(space.work / f"paths.{n + 1}.npy") for n in range(count)])
    weights, scale = choose_weights(Hypotheses(sizes, table[:, :-3], *table.T[-3:]), lm_weight)
    old_weight, *shares = weights.round(3).tolist()
    members = [m._replace(weight=share) for m, share in zip(members, shares, strict=True)]
    used = [member for member in members if member.weight] or members[:1]
    return Combination(used, old_weight, round(scale, 3), lm_weight)


def combine(
    start: Combination, inputs: LatticeInputs, directory: Path, options: RunOptions, tune: bool
) -> None:
    """Write the combination `start`: as it is, or if `tune` with the weights that suit dev."""
    with open_workspace(directory, MODEL_LAYOUT, [inputs.data, inputs.old_dir], options) as space:
        combination = _weighted(space, start.members, start.lm_weight, inputs) if tune else start
        facts = {FAMILY: write_combination(space.out, combination)}
        is_sat = ModelDir(combination.members[0].path).is_sat
        write_model_record(space.out, "improve", FAMILY, options, fmllr=is_sat, **facts)
    log.info("wrote %s: %s", directory, combination.describe())
