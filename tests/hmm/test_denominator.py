"""The denominator graph backs off, and still has the bigram's probabilities."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, build_hcl
from kaldi_ext.graphs.supervision import SupervisionCompiler
from kaldi_ext.hmm.chain_hmm import forward_backward
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.lexicon.biphones import SILENCE_PHONE, Biphones, phones_of_word


def test_arcs_follow_the_pairs_that_occur_and_paths_keep_their_probability():
    random = np.random.default_rng(0)
    biphones = Biphones.of(random.random((41, 41)) < 0.03)
    hmms = PhoneHmms(biphones.tree, biphones.transitions)
    counts = random.poisson(0.03, (hmms.states.phone_limit,) * 2).astype(float)
    words = [*product(range(1, 21)), *product(range(1, 21), repeat=2)]
    entries = (LexiconEntry(n, phones_of_word(word)) for n, word in enumerate(words, 1))
    lexicon = SupervisionCompiler(build_hcl(entries, hmms, SILENCE_PHONE), hmms.states)
    bigram = PhoneBigram.estimate(hmms.states, lexicon.successors(), counts)
    sources, targets = (x.astype(np.uint32) for x in np.nonzero(bigram.probabilities))
    graph = bigram.denominator
    with_all_arcs = graph._replace(
        sources=sources,
        targets=targets,
        weights=bigram.probabilities[sources, targets],
        backoffs=graph.backoffs[:0],
    )
    assert len(graph.weights) < len(sources) / 5
    assert graph.weights.min() < 0  # a pair with a pdf of its own must not get the shared one too

    likelihoods = np.exp(random.normal(0, 5, (30, hmms.states.num_pdfs)))
    total, occupancies = forward_backward(graph, likelihoods)
    expected_total, expected = forward_backward(with_all_arcs, likelihoods)
    assert total == pytest.approx(expected_total, abs=1e-7)
    assert_allclose(occupancies, expected, atol=1e-8)
