"""Building, extending, composing and writing graphs, against those that Kaldi made."""

import heapq
import math
from pathlib import Path

import numpy as np
import pytest
from chain_models import opened, unpack_decodes
from openfst_types import OPENFST_TYPES
from vector_fst import write_vector_fst

import kaldi_ext as kx
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.fst import (
    check_fst,
    read_fst,
    write_const_fst,
    write_lookahead_fst,
)
from kaldi_ext.graphs.composition import compose_hclg
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl, extend_hcl
from kaldi_ext.graphs.lookahead import with_lookahead
from kaldi_ext.graphs.supervision import SupervisionCompiler
from kaldi_ext.graphs.transition_states import EPSILON
from kaldi_ext.lexicon.from_graph import walk_lexicon
from kaldi_ext.lm.grammar import grammar_of
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.steps.adapt_lm.source import read_graph_source
from kaldi_ext.types.fst import Arcs, Fst

pytestmark = pytest.mark.usefixtures("chain_recipe")
SILENCE = 1


@pytest.fixture
def source():
    return read_graph_source(opened("vosk"))


def entries_of(source):
    rows = source.lexicon.items()
    return [LexiconEntry(source.words.index(word), row) for word, ways in rows for row in ways]


def unit_paths(graph, units, words):
    """Every sequence of units that says the words."""
    transcript = SupervisionCompiler(graph, units).compile(words)
    found = set()
    waiting = [(-1, ())]
    while waiting:
        node, path = waiting.pop()
        if node >= 0 and transcript.is_final[node]:
            found.add(path)
        for target in transcript.targets[transcript.sources == node].tolist():
            waiting.append((target, (*path, int(transcript.states[target]))))
    return found


def best_cost(graph, words, labels=None, units=None):
    """Of putting out these words, and of reading these labels if there are any."""
    best = {}
    waiting = [(0.0, graph.start, 0, 0)]
    total = math.inf
    while waiting:
        cost, state, done, read = heapq.heappop(waiting)
        if cost >= best.get((state, done, read), math.inf) - 1e-6:
            continue
        best[state, done, read] = cost
        if done == len(words) and read == len(labels or ()):
            total = min(total, cost + float(graph.final_costs[state]))
        for arc in range(graph.offsets[state], graph.offsets[state + 1]):
            label, word = int(graph.inputs[arc]), int(graph.outputs[arc])
            reads = labels is not None and units.of_labels(label) != EPSILON
            if (word and [word] != words[done : done + 1]) or (
                reads and [label] != labels[read : read + 1]
            ):
                continue
            step = int(graph.targets[arc]), done + 1 if word else done, read + 1 if reads else read
            heapq.heappush(waiting, (cost + float(graph.costs[arc]), *step))
    return total


def held_labels(hmms, path):
    """Each unit for two frames."""
    return [int(row[unit]) for unit in path for row in (hmms.entering_labels, hmms.looping_labels)]


def assert_same_paths(graph, kaldis, hmms, sentences):
    for words in sentences:
        paths = unit_paths(kaldis, hmms.states, words)
        assert len(paths) == 2 ** (len(words) + 1)
        assert unit_paths(graph, hmms.states, words) == paths
        for path in paths:
            task = words, held_labels(hmms, path), hmms.states
            assert best_cost(graph, *task) == pytest.approx(best_cost(kaldis, *task), abs=0.01)


def test_a_built_graph_has_kaldis_paths_and_costs(source):
    graph = build_hcl(entries_of(source), source.hmms, SILENCE)
    assert_same_paths(graph, source.hcl, source.hmms, [[2], [16, 5]])


def test_no_pause_follows_a_piece_within_a_word(source):
    entries = [entry._replace(is_continued=entry.word == 16) for entry in entries_of(source)]
    graph = build_hcl(entries, source.hmms, SILENCE)
    paths, with_pauses = (unit_paths(x, source.hmms.states, [16, 5]) for x in (graph, source.hcl))
    assert len(paths) == 4  # before the word, and after it
    assert paths < with_pauses


def test_a_built_graph_of_triphones_has_kaldis_paths(source):
    unpack_decodes(with_speech=False)
    folder = Path("exp/chain/triphones")
    hmms = PhoneHmms(kx.read_tree(folder / "tree"), kx.read_transitions(folder / "final.mdl"))
    assert hmms.has_right_context
    kaldis = read_fst(folder / "graph/HCLG.fst")
    graph = build_hcl(entries_of(source), hmms, SILENCE)
    for words in [2], [3, 9], [16, 5, 5], [7, 12, 4]:
        assert (
            unit_paths(graph, hmms.states, words) == unit_paths(kaldis, hmms.states, words) != set()
        )
    expected = {entry[:2] for entry in entries_of(source)}
    assert walk_lexicon(graph, hmms.states, range(1, 99), SILENCE) == expected


def test_added_words_behave_as_if_kaldi_had_built_them(source):
    """They are homophones of old words, so Kaldi's graph tells what their paths must be."""
    twins = [entry._replace(word=entry.word + 50) for entry in entries_of(source)]
    graph = extend_hcl(source.hcl, source.before_finals, twins, source.hmms, SILENCE)
    assert_same_paths(graph, source.hcl, source.hmms, [[3, 9]])
    only_new = graph._replace(
        outputs=np.where(graph.outputs > 50, graph.outputs - 50, graph.outputs)
    )
    assert_same_paths(only_new, source.hcl, source.hmms, [[16, 5]])
    units = source.hmms.states
    for words in [53], [3, 59], [53, 9], [53, 59]:
        old = [word % 50 for word in words]
        paths = unit_paths(source.hcl, units, old)
        assert unit_paths(graph, units, words) == paths
        for labels in (held_labels(source.hmms, path) for path in paths):
            expected = best_cost(source.hcl, old, labels, units)
            assert best_cost(graph, words, labels, units) == pytest.approx(expected, abs=0.01)


def test_a_word_may_end_in_a_phone_that_ends_no_other(source):
    sounds = {name[:-2]: n for n, name in opened_names().items()}
    entries = [LexiconEntry(60, (sounds["v"],)), LexiconEntry(61, (sounds["m"],))]
    assert not source.before_finals[:, sounds["v"]].any()
    graph = extend_hcl(source.hcl, source.before_finals, entries, source.hmms, SILENCE)
    assert len(unit_paths(graph, source.hmms.states, [60, 4, 61, 60])) == 32


def opened_names():
    rows = map(str.split, Path("data/lang/phones.txt").read_text().splitlines())
    return {int(number): name for name, number in rows if name.endswith("_S")}


def random_graph(seed):
    random = np.random.default_rng(seed)
    sources, targets = random.integers(0, 30, (2, 70))
    outputs = random.integers(1, 20, 70) * (random.random(70) < 0.4)
    finals = np.where(random.random(30) < 0.2, 0.5, np.inf)
    return Fst.of_arcs(0, finals, Arcs(sources, targets + 1, outputs, random.random(70), targets))


@pytest.mark.parametrize("seed", range(5))
def test_lookahead_knows_the_next_words_of_any_graph(seed):
    original = random_graph(seed)
    graph, reachable, old_labels = with_lookahead(original)
    assert sorted(old_labels[graph.outputs]) == sorted(original.outputs)
    arcs = graph.arcs
    for state in range(graph.num_states):
        states = [state]
        for _ in range(graph.num_states):
            states = np.union1d(
                states, arcs.targets[np.isin(arcs.sources, states) & (arcs.outputs == 0)]
            )
        expected = set(arcs.outputs[np.isin(arcs.sources, states)].tolist()) - {0}
        expected |= {reachable.final_label} if graph.is_final[states].any() else set()
        own = reachable.intervals[reachable.offsets[state] : reachable.offsets[state + 1]]
        assert [label for row in own for label in range(*row)] == sorted(expected)


def test_pronunciations_in_circles_are_refused(source):
    units = source.hmms.states
    labels = source.hmms.entering_labels[[-1, -30, -60, -60]]
    arcs = Arcs(
        np.zeros(4, int), labels, np.array([0, 0, 0, 1]), np.zeros(4), np.array([0, 0, 0, 1])
    )
    with pytest.raises(KaldiExtError, match="circles"):
        walk_lexicon(Fst.of_arcs(0, np.array([np.inf, 0]), arcs), units, [1], SILENCE)


def test_a_static_graph_costs_what_its_two_parts_do(source):
    hcl, reachable, old_labels = with_lookahead(source.hcl)
    words = [source.words[label] for label in old_labels]
    random = np.random.default_rng(0)
    text = [random.choice(words[1:9], 3).tolist() for _ in range(25)]
    grammar = grammar_of(estimate_ngrams(Tokens.of(text, words))).fst
    static = compose_hclg(hcl, reachable, grammar, source.hmms.states)
    assert static.inputs.max() < len(source.hmms.states.of_label)
    for sentence in [[words.index(word) for word in row] for row in text[:2]] + [[], [12, 3], [9]]:
        expected = best_cost(hcl, sentence) + best_cost(grammar, sentence)
        assert best_cost(static, sentence) == pytest.approx(expected, abs=1e-3)


def write_all_types(graph):
    lookahead = with_lookahead(graph)
    write_const_fst(Path("const.fst"), lookahead.fst)
    write_vector_fst(Path("vector.fst"), lookahead.fst)
    write_lookahead_fst(Path("lookahead.fst"), lookahead.fst, lookahead.reachable)
    return lookahead.fst, [Path(f"{name}.fst") for name in ("const", "vector", "lookahead")]


def test_what_is_written_is_read_back_and_checked():
    graph, paths = write_all_types(random_graph(0))
    for path in paths:
        check_fst(path)
        for written, read in zip(graph, read_fst(path), strict=True):
            np.testing.assert_array_equal(written, read)
        whole = path.read_bytes()
        for size in [*range(0, len(whole), 97), len(whole) - 1]:
            Path("cut.fst").write_bytes(whole[:size])
            with pytest.raises(KaldiExtError):
                check_fst(Path("cut.fst"))


def test_openfst_reads_each_type_and_composes_with_the_lookahead(source, kaldi):
    graph, paths = write_all_types(source.hcl)
    printed = {kaldi(f"{OPENFST_TYPES} fstinfo {path} >&2; fstprint {path}") for path in paths}
    assert len(printed) == 1
    assert len(printed.pop().splitlines()) == len(graph.inputs) + graph.is_final.sum()
    kaldi("printf '0 1 3 3\\n1 2 9 9\\n2\\n' | fstcompile >words.fst")
    kaldi(f"{OPENFST_TYPES} fstcompose lookahead.fst words.fst composed.fst")
    expected = best_cost(graph, [3, 9])
    assert best_cost(read_fst(Path("composed.fst")), [3, 9]) == pytest.approx(expected, abs=0.01)
