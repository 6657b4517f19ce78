"""Choose the weights of several models' scores on dev, and write their combination."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.combination import CombinationFamily
from kaldi_ext.acoustic.registry import FAMILY_FILES, MODEL_LAYOUT
from kaldi_ext.arrays import Ints
from kaldi_ext.decoding.inputs import LatticeInputs
from kaldi_ext.decoding.members import MemberScorer, RescoredLattice
from kaldi_ext.directories.kaldi.combination import Combination, write_combination
from kaldi_ext.directories.kaldi.model_dir import ModelDir, write_model_record
from kaldi_ext.directories.kaldi.references import References, Words, pack_paths
from kaldi_ext.directories.kaldi.sweep import Setting
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lattice.best_path import best_arcs
from kaldi_ext.methods.combination.interpolation import Hypotheses, choose_weights, held_out_paths
from kaldi_ext.options.kaldi import InputOptions, RunOptions
from kaldi_ext.runner.workspace import Workspace, open_workspace
from kaldi_ext.scoring.wer import sentence_errors

log = logging.getLogger("kaldi_ext")

WEIGHTINGS = 40  # drawn at random, to find the paths that compete
_SETTINGS = [(0.75, 0.5), (1.0, 0.0), (1.4, 0.0), (1.4, 1.0)]  # factors on the LM weight; penalties


class NbestLists(NamedTuple):
    """The competing paths of each utterance. words: of each path, in the order of `paths`."""

    paths: Hypotheses
    words: dict[str, list[Words]]


class Validation(NamedTuple):
    """How the weights are cross-validated on dev.

    folds: of each dev utterance.  settings: the sweep's LM weights and word penalties.

    unit: what the errors count, words or characters.
    """

    folds: dict[str, int]
    settings: list[Setting]
    unit: str


class TunedCombination(NamedTuple):
    """A combination, and dev's words under the weights that suit the other folds."""

    combination: Combination
    held_out: dict[str, Words]


@dataclass(frozen=True)
class HypothesesJob:
    """A job that finds the best paths under random weights. Self-adaptation follows `start`."""

    start: Combination
    inputs: LatticeInputs
    unit: str

    def run(self, number: int) -> NbestLists:
        references = References(self.inputs.lang, self.inputs.data, self.unit)
        acoustic = []
        graph = []
        num_words = []
        competitors = {}
        with MemberScorer(self.start, self.inputs, number, InputOptions()) as scorer:
            for scored in scorer:
                if not scored.lattice or scored.key not in references.words:
                    continue
                word_lists = []
                for arcs in self._competing_paths(scored):
                    words = [word for word in scored.lattice.word[arcs].tolist() if word]
                    word_lists.append(words)
                    acoustic.append(scored.costs[:, arcs].sum(1))
                    graph.append(scored.lattice.graph_cost[arcs].sum(dtype=float))
                    num_words.append(len(words))
                competitors[scored.key] = pack_paths(word_lists)

        hypotheses = references.spell(competitors)
        errors = [
            sentence_errors(references.words[key], words).errors
            for key, choices in hypotheses.items()
            for words in choices
        ]
        paths = Hypotheses(
            sizes=np.array([len(choices) for choices in hypotheses.values()], np.int64),
            acoustic=np.reshape(acoustic, (-1, len(self.start.factors))),
            graph=np.array(graph, float),
            words=np.array(num_words, float),
            errors=np.array(errors, float),
        )
        return NbestLists(paths, hypotheses)

    def _competing_paths(self, scored: RescoredLattice) -> list[Ints]:
        """The arcs of each distinct path. All utterances get the same random weights."""
        concentrations = [0.7] * len(self.start.factors)
        weightings = np.random.default_rng(0).dirichlet(concentrations, WEIGHTINGS)
        settings = [(factor * self.start.lm_weight, penalty) for factor, penalty in _SETTINGS]
        paths = {}
        for weights in weightings:
            for arcs in best_arcs(scored.weighted(weights), settings):
                paths[arcs.tobytes()] = arcs
        return list(paths.values())


def _tuned(
    space: Workspace, start: Combination, inputs: LatticeInputs, validation: Validation
) -> TunedCombination:
    """The members of `start` with the weights that suit dev, without those that get none."""
    equal = [member._replace(weight=1 / len(start.members)) for member in start.members]
    job = HypothesesJob(Combination(equal, lm_weight=start.lm_weight), inputs, validation.unit)
    parts = space.jobs("gathering the paths that compete", "hypotheses", job, inputs.num_jobs)
    paths = Hypotheses(*map(np.concatenate, zip(*(part.paths for part in parts), strict=True)))
    if not len(paths.sizes):
        raise KaldiExtError(f"{inputs.data} has no transcript for any rescored lattice")
    weights, scale = choose_weights(paths, start.lm_weight)
    old_weight, *member_weights = weights.round(3).tolist()
    members = [
        member._replace(weight=weight)
        for member, weight in zip(start.members, member_weights, strict=True)
    ]
    used = [member for member in members if member.weight] or members[:1]
    combination = Combination(used, old_weight, round(scale, 3), start.lm_weight)

    keys = [key for part in parts for key in part.words]
    folds = np.array([validation.folds[key] for key in keys])
    if len(np.unique(folds)) < 2:
        return TunedCombination(combination, {})
    words = [path for part in parts for choices in part.words.values() for path in choices]
    chosen = held_out_paths(paths, folds, start.lm_weight, validation.settings)
    return TunedCombination(
        combination, {key: words[path] for key, path in zip(keys, chosen, strict=True)}
    )


def combine(
    start: Combination,
    inputs: LatticeInputs,
    directory: Path,
    options: RunOptions,
    validation: Validation | None,
) -> TunedCombination:
    """Write the combination `start`. With `validation`, it gets the weights that suit dev."""
    with open_workspace(directory, MODEL_LAYOUT, [inputs.data, inputs.old_dir], options) as space:
        tuned = (
            _tuned(space, start, inputs, validation) if validation else TunedCombination(start, {})
        )
        combination = tuned.combination
        entry = write_combination(space.out, combination, FAMILY_FILES)
        is_sat = any(ModelDir(member.path).is_sat for member in combination.members)
        write_model_record(
            space.out, "improve", CombinationFamily.name, options, fmllr=is_sat, combination=entry
        )
    log.info("wrote %s: %s", directory, combination.describe())
    return tuned
