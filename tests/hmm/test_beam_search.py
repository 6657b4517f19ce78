"""Training graphs and their beam search, against a search of each phone sequence in turn."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from factories import BAKIS, CHAIN, LOOPING, random_gmm, random_system

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transcripts import TranscriptGraphs
from kaldi_ext.hmm.beam_search import beam_search
from kaldi_ext.hmm.frame_scores import BLOCK, FrameScores, score_block
from kaldi_ext.hmm.realign import Realigner
from kaldi_ext.hmm.training_graph import TrainingGraphs
from kaldi_ext.types.fst import Arcs, Fst

DISAMBIGUATION = 9
# Rows of source, phone, word, cost and target. Word 1 has two pronunciations, word 2 has its label
# on an arc without a phone, and the silence 3 may stand before and after each word.
LEXICON = [
    (0, 0, 0, 0.3, 1),
    (0, 3, 0, 0.9, 1),
    (1, 1, 1, 0.2, 0),
    (1, 2, 1, 1.1, 2),
    (2, 1, 0, 0.0, 0),
    (1, DISAMBIGUATION, 2, 0.5, 3),
    (3, 2, 0, 0.0, 0),
]
SILENCE = {(): 0.3, (3,): 0.9}
PRONUNCIATIONS = {1: {(1,): 0.2, (2, 1): 1.1}, 2: {(2,): 0.5}}


def transcript_graphs(width=3, centre=1, rows=LEXICON):
    arcs = Arcs(*map(np.array, zip(*rows, strict=True)))
    lexicon = Fst.of_arcs(0, np.array([np.inf, 0, np.inf, np.inf]), arcs)
    return TranscriptGraphs(lexicon, [DISAMBIGUATION], width, centre)


def table_scores(table):
    emissions = SimpleNamespace(log_likelihoods=lambda rows: rows)
    return FrameScores.of(emissions, table, 1.0, np.zeros(table.shape[1]))


@pytest.mark.parametrize("hmm", [BAKIS, LOOPING, CHAIN])
@pytest.mark.parametrize(("width", "centre"), [(1, 0), (2, 1), (3, 1), (5, 2)])
@pytest.mark.parametrize("words", [[], [2], [1, 2, 1]])
def test_the_path_is_the_best_of_all_that_the_lexicon_allows(hmm, width, centre, words):
    random = np.random.default_rng(len(words))
    system = random_system(random, hmm, width, centre)
    table = random.normal(size=(14, system.tree.num_pdfs)).astype(np.float32)
    choices = [SILENCE, *(part for word in words for part in (PRONUNCIATIONS[word], SILENCE))]
    realign = Realigner(system)
    paths = []
    for chosen in product(*(choice.items() for choice in choices)):
        ids = realign(np.array([phone for phones, _ in chosen for phone in phones], int), table)
        if ids is not None:
            score = table[np.arange(len(ids)), system.transitions.ids.pdf[ids]].sum()
            paths.append((score - sum(cost for _, cost in chosen), ids))
    best = max(paths, key=lambda path: path[0])[1]

    graph = TrainingGraphs(system, 0, 0)(transcript_graphs(width, centre)(words))
    found = beam_search(graph, system.transitions, table_scores(table), 1000)
    # Ways out of a state that have the same pdf tie, so the pdfs are compared.
    pdfs = system.transitions.ids.pdf
    np.testing.assert_array_equal(pdfs[found], pdfs[best])


def test_too_few_frames_an_unknown_word_and_an_empty_cycle_give_no_path():
    system = random_system(np.random.default_rng(0))
    graph = TrainingGraphs(system, 1, 1)(transcript_graphs()([1, 2]))
    tables = (table_scores(np.zeros((frames, system.tree.num_pdfs))) for frames in (3, 4))
    short, enough = (beam_search(graph, system.transitions, table, 10) for table in tables)
    assert short is None
    assert len(enough) == 4
    assert transcript_graphs()([1, 7]) is None
    with pytest.raises(KaldiExtError, match="cycle"):
        transcript_graphs(rows=[*LEXICON, (1, 0, 0, 0.0, 0)])([1])


def test_blocks_have_the_gmms_likelihoods_up_to_the_last_frame():
    random = np.random.default_rng(0)
    gmm = random_gmm(random, sizes=(2, 1, 30))
    frames = 3 * random.normal(size=(11, gmm.dim))
    scores = FrameScores.of(gmm, frames, 0.5, np.array([0.0, 1.0, 2.0]))
    expected = 0.5 * (gmm.log_likelihoods(frames) + scores.bias)
    blocks = np.empty((gmm.num_pdfs, BLOCK))
    for first, pdf in product(range(len(frames)), range(gmm.num_pdfs)):
        score_block(scores, pdf, first, np.empty(30 * BLOCK, np.float32), blocks)
        part = expected[first : first + BLOCK, pdf]
        np.testing.assert_allclose(blocks[pdf, : len(part)], part, atol=1e-4)
