"""A model of the older chain topology is the same model as in the present one.

Kaldi made the graphs of both topologies from one tree, lexicon and grammar.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import voices
import vosk
from chain_models import (
    NEW_VOICE,
    contents,
    lexicon_of,
    load,
    unpack_decodes,
    unpack_variants,
)
from numpy.testing import assert_array_equal

import kaldi_ext as kx
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.formats.nnet3_model import read_nnet_file, write_nnet_file
from kaldi_ext.graphs.contexts import UNSEEN, contexts_in
from kaldi_ext.graphs.older_topology import restate_by_graph
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.system import System


@pytest.fixture(autouse=True)
def older_models(chain_recipe):
    """older/vosk has HCLr.fst, older/old_vosk has HCLG.fst, and older/tdnnf is Kaldi's."""
    unpack_variants()
    transitions = kx.read_transitions("older/tdnnf/transitions")
    file = read_nnet_file("vosk/am/final.mdl").with_transitions(transitions)
    for name in "vosk", "old_vosk", "exp/chain/tdnnf":
        shutil.copytree(name, Path("older", Path(name).name), dirs_exist_ok=True)
    for path in "vosk/am", "old_vosk", "tdnnf":
        write_nnet_file(Path("older", path, "final.mdl"), file)
    shutil.copytree("older/lookahead", "older/vosk/graph", dirs_exist_ok=True)
    shutil.copy("older/tdnnf/graph/HCLG.fst", "older/old_vosk")


def pdfs_in_context(graph, units):
    table = contexts_in(graph, units).states
    pairs = np.column_stack([units.forward_pdfs, units.loop_pdfs])
    return np.where((table == UNSEEN)[..., None], UNSEEN, pairs[table])


def sequences(model, words):
    """Those of pairs of pdfs that speak the words."""
    transcript = lexicon_of(model).graph.compile(
        [lexicon_of(model).word_ids[word] for word in words]
    )
    found = set()
    waiting = [(-1, ())]
    while waiting:
        node, pdfs = waiting.pop()
        if node >= 0 and transcript.is_final[node]:
            found.add(pdfs)
        for target in transcript.targets[transcript.sources == node]:
            unit = transcript.states[target]
            pair = (
                lexicon_of(model).states.forward_pdfs[unit],
                lexicon_of(model).states.loop_pdfs[unit],
            )
            waiting.append((target, (*pdfs, pair)))
    return found


@pytest.mark.parametrize("layout", ["vosk", "old_vosk", "lang"])
def test_words_have_the_pdfs_that_they_have_in_the_present_topology(layout):
    if layout == "lang":
        shutil.rmtree("older/tdnnf/graph")
        options = {"lang": "data/lang", "extractor_dir": "exp/nnet3/extractor"}
        older, present = load("older/tdnnf", **options), load("exp/chain/tdnnf", **options)
    else:
        older, present = load(f"older/{layout}"), load(layout)
    assert lexicon_of(older).word_ids.keys() == lexicon_of(present).word_ids.keys()
    assert lexicon_of(older).states.num_pdfs == lexicon_of(present).states.num_pdfs
    for words, _ in voices.sentences(3, 5, 1.0):
        assert sequences(older, words[:3]) == sequences(present, words[:3]) != set()
    assert_array_equal(
        pdfs_in_context(lexicon_of(older).graph.fst, lexicon_of(older).states),
        pdfs_in_context(lexicon_of(present).graph.fst, lexicon_of(present).states),
    )


def test_so_do_triphones_whose_first_pdf_does_not_tell_the_second():
    unpack_decodes(with_speech=False)
    older = kx.read_transitions("older/triphones/transitions")
    transitions, graph = restate_by_graph(older, read_fst(Path("older/triphones/graph/HCLG.fst")))
    units = TransitionStates.of(transitions)
    firsts = np.column_stack([units.phones, units.forward_pdfs])
    assert len(np.unique(firsts, axis=0)) < len(firsts)
    present = TransitionStates.of(kx.read_transitions("exp/chain/triphones/final.mdl"))
    expected = pdfs_in_context(read_fst(Path("exp/chain/triphones/graph/HCLG.fst")), present)
    assert_array_equal(pdfs_in_context(graph, units), expected)


def test_the_recovered_tree_fits_the_older_transition_model(run):
    run("recover-tree older/vosk from_older")
    run("recover-tree vosk from_present")
    System(kx.read_tree("from_older/tree"), kx.read_transitions("from_older/final.mdl")).check()
    assert contents("from_older/dict") == contents("from_present/dict")


@pytest.mark.slow
def test_stock_vosk_gains_from_adapting_it(run):
    voices.write_folder(Path("speech"), 24, seed=20, formant_scale=NEW_VOICE)
    run("adapt-nnet --layers all --verdict false older/old_vosk speech new")
    vosk.SetLogLevel(-1)

    def wrong_sentences(folder):
        recogniser = vosk.KaldiRecognizer(vosk.Model(folder), voices.RATE)
        count = 0
        for words, samples in voices.sentences(20, 99, NEW_VOICE):
            recogniser.AcceptWaveform((samples * 32768).astype(np.int16).tobytes())
            count += json.loads(recogniser.FinalResult())["text"].split() != list(words)
        return count

    assert wrong_sentences("new") < wrong_sentences("older/old_vosk") / 2
