import numpy as np
import pytest
from factories import random_system

from kaldi_ext.trees.contexts import gather_contexts
from kaldi_ext.trees.refine import Criterion, derive_questions, refine_tree
from kaldi_ext.trees.systems import merge_leaves
from kaldi_ext.types.gmm import powers

QUESTIONS = [[1], [2], [3], [1, 2], [2, 3]]


def planted(criterion):
    """Phone 1 sounds different before phone 2, and nothing else depends on context."""
    random = np.random.default_rng(0)
    contexts = np.c_[random.integers(1, 4, (4000, 3)), random.integers(2, size=4000)]
    special = (contexts[:, 1:] == [1, 2, 0]).all(axis=1)
    frames = random.normal(size=(4000, 2)) + 3 * special[:, None] + 9 * (contexts[:, 1:2] == 3)
    rows = (
        powers(frames)
        if criterion == Criterion.GAUSSIAN
        else np.c_[np.ones(4000), special, ~special]
    )
    halves = [gather_contexts([(contexts[half::2], rows[half::2])]) for half in (0, 1)]
    return random_system(random, splits=0), halves[0] + halves[1], contexts, frames, special


@pytest.mark.parametrize("criterion", list(Criterion))
def test_the_first_split_is_the_planted_one(criterion):
    system, stats, contexts, frames, special = planted(criterion)
    result = refine_tree(system.tree, stats, QUESTIONS, 7, 10, criterion=criterion)
    pdfs = result.tree.lookup(contexts)
    assert len({*pdfs[special]}) == 1
    assert {*pdfs[special]}.isdisjoint(pdfs[~special])
    np.testing.assert_array_equal(result.parents[pdfs], system.tree.lookup(contexts))
    system.refined(result.tree, result.parents).check()
    if criterion == Criterion.GAUSSIAN:

        def fit(labels):
            return sum(
                -0.5 * (labels == k).sum() * np.log(frames[labels == k].var(0)).sum()
                for k in {*labels}
            )

        assert result.gain * 4000 == pytest.approx(
            fit(pdfs) - fit(system.tree.lookup(contexts)), 1e-5
        )


def test_limits_on_splitting():
    system, stats, contexts, _, _ = planted(Criterion.GAUSSIAN)
    result = refine_tree(system.tree, stats, QUESTIONS, 1000, 100, context_free_phones=[1])
    assert result.sums[:, 0].min() >= 100
    assert len({*result.tree.lookup(contexts[contexts[:, 1] == 1])}) == 2
    untied = refine_tree(system.tree, stats, QUESTIONS, 1000, 1)
    assert len({*untied.tree.lookup(stats.contexts)}) == len(stats.contexts) == 54
    tree, _ = merge_leaves(untied.tree, untied.sums, untied.parents, 7, Criterion.GAUSSIAN)
    best = refine_tree(system.tree, stats, QUESTIONS, 7, 1).tree
    assert len({*zip(tree.lookup(contexts), best.lookup(contexts), strict=True)}) == 7


def test_derived_questions_join_similar_phones():
    stats = planted(Criterion.GAUSSIAN)[1]
    assert derive_questions(stats, 1, [[1], [2], [3]]) == [[1], [2], [3], [1, 2]]
