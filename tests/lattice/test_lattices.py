import factories as make
import numpy as np
import pytest

import kaldi_ext as kx
from kaldi_ext.lattice import convert
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.lattice.oracle import oracle_errors
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.scoring.wer import sentence_errors
from kaldi_ext.trees.systems import monophone_system
from kaldi_ext.types.lattice import FINAL


def sausage(random, hmm, reordered, slots=4):
    """A monophone lattice whose arcs do not end at phone boundaries, and its paths as phones."""
    old = make.random_system(random, hmm, width=1, centre=0)
    arcs, paths = [], [([], [])]
    for slot in range(slots):
        choices = []
        for word in 1, 2:
            phones = random.integers(1, 4, random.integers(0 if slot else 1, 3)).tolist()
            walks = [make.random_walk(random, hmm, reordered) for _ in phones]
            ids = make.transition_ids(old, phones, walks)
            cut, middle = random.integers(len(ids) + 1), 3 * slot + word
            arcs.append((3 * slot, middle, word, *random.normal(size=2), ids[:cut]))
            arcs.append((middle, 3 * slot + 3, 0, *random.normal(size=2), ids[cut:]))
            choices.append((phones, walks))
        paths = [(p + phones, w + walks) for p, w in paths for phones, walks in choices]
    walk = make.random_walk(random, hmm, reordered)
    arcs.append((3 * slots, FINAL, 0, 0.5, 0.25, make.transition_ids(old, [1], [walk])))
    return old, make.lattice_of(arcs), [([*p, 1], [*w, walk]) for p, w in paths]


@pytest.mark.parametrize(("width", "centre"), [(3, 1), (2, 1), (2, 0), (5, 2), (1, 0)])
@pytest.mark.parametrize(
    ("hmm", "reordered"),
    [(make.BAKIS, True), (make.BAKIS, False), (make.LOOPING, True), (make.CHAIN, True)],
)
def test_conversion_relabels_every_path_and_nothing_else(hmm, reordered, width, centre):
    for seed in range(4):
        random = np.random.default_rng(seed)
        old, lattice, paths = sausage(random, hmm, reordered)
        new = make.random_system(random, hmm, width, centre)
        relabel = {
            tuple(make.transition_ids(old, *p)): tuple(make.transition_ids(new, *p)) for p in paths
        }
        expected = sorted((relabel[ids], *rest) for ids, *rest in make.all_paths(lattice))
        assert make.all_paths(convert.Converter(old.transitions, new).lattice(lattice)) == expected


def test_conversion_to_one_state_keeps_phones_and_durations():
    random = np.random.default_rng(0)
    old, phones = make.random_system(random), [2, 2, 3]
    walks = [make.random_walk(random, make.BAKIS) for _ in phones]
    new = monophone_system(old.transitions.topology, [[1], [2], [3]], one_state=True)
    converted = convert.Converter(old.transitions, new).alignment(
        make.transition_ids(old, phones, walks)
    )
    expected = make.transition_ids(new, phones, [[(0, 1)] + [(0, 0)] * (len(w) - 1) for w in walks])
    np.testing.assert_array_equal(converted, expected)


def test_a_lattice_that_blows_up_is_refused_before_it_is_built():
    random, phones = np.random.default_rng(0), tuple(range(1, 41))
    old = make.random_system(random, make.CHAIN, 1, 0, phones=phones)
    new = make.random_system(random, make.CHAIN, 7, 3, phones=phones)
    ids = [make.transition_ids(old, [phone], [[(0, 1)]]) for phone in phones]
    arcs = [(slot, slot + 1, 1, 0, 0, string) for slot in range(8) for string in ids]
    with pytest.raises(kx.KaldiExtError, match="too large"):
        convert.Converter(old.transitions, new).lattice(
            make.lattice_of([*arcs, (8, FINAL, 0, 0, 0, [])])
        )


def test_sorting_renumbers_trims_and_finds_cycles():
    arcs = [
        (3, 1, 5, 1, 1, [1]),
        (1, 0, 6, 1, 1, [2]),
        (0, FINAL, 0, 1, 1, []),
        (3, 2, 7, 0, 0, [1]),
        (4, 0, 8, 0, 0, []),
    ]
    lattice = make.lattice_of(arcs, start=3)
    ordered = sort_lattice(lattice)
    assert (ordered.num_states, ordered.target.tolist()) == (3, [1, 2, FINAL])
    assert make.all_paths(ordered) == make.all_paths(lattice)
    with pytest.raises(kx.KaldiExtError, match="cycle"):
        sort_lattice(make.lattice_of([*arcs, (0, 3, 0, 0, 0, [])], start=3))


def test_best_words_match_enumeration():
    for seed in range(20):
        lattice = make.random_lattice(np.random.default_rng(seed), 7)
        expected = min(make.all_paths(lattice), key=lambda p: p[2] + p[3] / 3 + 0.5 * len(p[1]))
        assert best_words(lattice, [(3, 0.5)]) == [list(expected[1])]


def test_rescoring_sums_the_log_likelihoods_of_each_path():
    random = np.random.default_rng(0)
    system = make.random_system(random, width=1, centre=0)
    walks = [[(0, 1), *[(0, 0)] * n, (1, 1), *[(1, 0)] * (3 - n)] for n in range(4)]
    strings = [make.transition_ids(system, [phone], [walk]) for phone in (1, 2) for walk in walks]
    arcs = [(slot, slot + 1, 1, 1.0, 2.0, ids) for slot in range(2) for ids in strings]
    lattice = make.lattice_of([*arcs, (2, FINAL, 0, 0, 0, [])])
    gmm, frames = make.random_gmm(random, [2] * 6), random.normal(size=(10, 3))
    likes, pdfs = gmm.log_likelihoods(frames), system.transitions.ids.pdf
    for ids, _, graph, acoustic in make.all_paths(
        kx.rescore_lattice(lattice, system.transitions, gmm, frames, 0.25, 0.75)
    ):
        assert (graph, acoustic) == pytest.approx(
            (2, 1 - 0.75 * likes[range(10), pdfs[list(ids)]].sum()), 1e-5
        )
    with pytest.raises(kx.KaldiExtError, match="10 frames and the features 9"):
        kx.rescore_lattice(lattice, system.transitions, gmm, frames[1:])


@pytest.mark.parametrize("spellings", [{1: "a", 2: "b", 3: "x"}, {1: "ab", 2: "", 3: "a"}])
def test_the_oracle_has_the_fewest_errors_of_all_paths(spellings):
    random = np.random.default_rng(0)
    for _ in range(100):
        lattice = make.random_lattice(random, states=7)
        reference = random.choice(list("abc"), random.integers(7)).tolist()
        hypotheses = (
            [letter for word in words for letter in spellings[word]]
            for _, words, *_ in make.all_paths(lattice)
        )
        fewest = min(sentence_errors(reference, words).errors for words in hypotheses)
        assert oracle_errors(lattice, reference, spellings) == fewest


def test_the_oracle_of_a_lattice_with_no_path_deletes_every_word():
    assert oracle_errors(make.lattice_of([(0, 1, 1, 0, 0, [1])]), ["a", "b"], {1: ["a"]}) == 2
