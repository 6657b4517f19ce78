"""Trees and lexicons from graphs, against those that Kaldi made the graphs from."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import voices
from chain_models import unpack_decodes

import kaldi_ext as kx
from kaldi_ext.directories.kaldi.dict_dir import phone_names
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.formats.text import read_integer_lines, read_symbols
from kaldi_ext.graphs.contexts import UNSEEN, contexts_in
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.trees.recover import recover_tree
from kaldi_ext.types.system import System

pytestmark = pytest.mark.usefixtures("chain_recipe")

SILENCE = 1


def triphones_of_the_lexicon():
    """Those of every two words, with or without silence between them, as (n, 3) windows."""
    rows = read_integer_lines("data/lang/phones/align_lexicon.int")
    spelling = read_symbols("data/lang/words.txt")
    words = [row[2:] for row in rows if spelling[row[0]] in voices.WORDS]
    sentences = [
        [0, *first, *pause, *second, 0]
        for first in words
        for second in words
        for pause in ([], [SILENCE])
    ]
    windows = [np.lib.stride_tricks.sliding_window_view(phones, 3) for phones in sentences]
    return np.unique(np.concatenate(windows), axis=0)


def pdfs(tree, windows):
    contexts = [
        np.column_stack([windows[:, : tree.context_width], np.full(len(windows), pdf_class)])
        for pdf_class in (0, 1)
    ]
    return tree.lookup(np.concatenate(contexts))


@pytest.mark.parametrize("layout", ["vosk", "old_vosk"])
def test_the_tree_and_the_lexicon_are_those_of_the_graph(layout, run):
    assert "left biphones" in run("recover-tree", layout, "new").out
    windows = triphones_of_the_lexicon()
    real = kx.read_tree("exp/chain/tdnnf/tree")
    recovered = kx.read_tree("new/tree")
    assert (recovered.context_width, recovered.num_pdfs) == (2, real.num_pdfs)
    assert np.array_equal(pdfs(recovered, windows), pdfs(real, windows))

    spelling = read_symbols("data/lang/words.txt")
    expected = {
        " ".join([spelling[word], *(f"p{phone}" for phone in phones)])
        for word, _, *phones in read_integer_lines("data/lang/phones/align_lexicon.int")
        if spelling[word] in voices.WORDS
    }
    lexicon = Path("new/dict/lexicon.txt").read_text().splitlines()
    assert {line for line in lexicon if not line.startswith("<unk>")} == expected


def test_a_tree_of_triphones_is_recovered_too():
    unpack_decodes(with_speech=False)
    transitions = kx.read_transitions("exp/chain/triphones/final.mdl")
    units = TransitionStates.of(transitions)
    seen = contexts_in(read_fst(Path("exp/chain/triphones/graph/HCLG.fst")), units).states
    recovered = recover_tree(seen, units)
    System(recovered, transitions).check()
    assert recovered.context_width == 3

    real = kx.read_tree("exp/chain/triphones/tree")
    in_graph = np.argwhere(seen != UNSEEN)[:, [1, 0, 2]]
    for windows in triphones_of_the_lexicon(), in_graph:
        assert np.array_equal(pdfs(recovered, windows), pdfs(real, windows))


def test_an_unseen_context_follows_the_variants_of_its_neighbour():
    """Only the contexts after a word's last phone are seen."""
    units = TransitionStates.of(kx.read_transitions("exp/chain/tdnnf/final.mdl"))
    real = kx.read_tree("exp/chain/tdnnf/tree")
    number = {name: phone for phone, name in read_symbols("data/lang/phones.txt").items()}

    def after(position):
        lefts = [number[f"{left}_{position}"] for left in voices.FORMANTS]
        return np.array([(left, phone) for left in lefts for phone in np.unique(units.phones)])

    known = after("E")
    seen = np.full((units.phone_limit, units.phone_limit, 1), UNSEEN)
    seen[known[:, 1], known[:, 0], 0] = units.in_windows(real, known)
    assert np.array_equal(pdfs(recover_tree(seen, units), after("I")), pdfs(real, known))


def test_phones_are_named_by_their_word_positions():
    Path("graph").mkdir()
    positions = "nonword begin end internal singleton begin end internal singleton".split()  # noqa: SIM905
    lines = (f"{phone} {position}\n" for phone, position in enumerate(positions, 1))
    Path("graph/word_boundary.int").write_text("".join(lines))
    names = phone_names(Path("graph"), range(1, 10))
    assert " ".join(names.values()) == "p1 p1_B p1_E p1_I p1_S p2_B p2_E p2_I p2_S"
    with pytest.raises(kx.KaldiExtError, match="no word position for the phone 10"):
        phone_names(Path("graph"), range(1, 11))


def test_our_stages_run_on_the_result(run):
    unpack_decodes()
    shutil.make_archive("model", "zip", "old_vosk")
    kx.recover_tree("model.zip", "exp/new")
    Path("exp/chain/tdnnf/phones.txt").unlink()  # ours has other names
    run("rescore exp/new/graph data/dev exp/chain/tdnnf/decode_dev exp/new/decode_dev")
    rows = kx.compare(
        "exp/new/graph", "data/dev", ["exp/chain/tdnnf/decode_dev", "exp/new/decode_dev"]
    )
    assert 0 < rows[0].wer == rows[1].wer
    run("adapt-nnet --layers output --epochs 1 --verdict false exp/new data/dev adapted")


def test_only_a_vosk_model_is_taken_and_nothing_is_replaced(fails):
    assert "is no Vosk model" in fails("recover-tree exp/chain/tdnnf new")
    assert "is in the model" in fails("recover-tree vosk vosk/new")
    assert "exists already" in fails("recover-tree vosk exp/chain/tdnnf")
    assert not list(Path().glob("*new*"))


def test_stock_kaldi_makes_a_lang_and_a_graph_and_decodes(kaldi, run):
    shutil.copy("data/lang/phones.txt", "vosk/graph")
    printed = run("recover-tree vosk exp/new").out
    for name in "steps", "utils":
        Path(name).symlink_to(Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", name))
    voices.write_data_dir(Path("data/dev"), [1.0], 10, seed=400)
    voices.write_dictionary(Path("data/dict"))
    make_lang = re.search("utils/prepare_lang.sh .* exp/new/dict", printed)[0]
    kaldi(f"""
        touch path.sh
        {make_lang} ami data/tmp data/new_lang
        gzip data/dict/lm.arpa
        utils/format_lm.sh data/new_lang data/dict/lm.arpa.gz exp/new/dict/lexicon.txt data/new_test
        utils/mkgraph.sh --self-loop-scale 1.0 data/new_test exp/new exp/new/graph2
        utt2spk_to_spk2utt.pl data/dev/utt2spk >data/dev/spk2utt
        steps/make_mfcc.sh --nj 1 --mfcc-config exp/new/conf/mfcc.conf data/dev
        steps/compute_cmvn_stats.sh data/dev
        steps/online/nnet2/extract_ivectors_online.sh --nj 1 data/dev exp/new/ivector_extractor iv
        steps/nnet3/decode.sh --nj 1 --acwt 1.0 --post-decode-acwt 10.0 --skip-scoring true \\
          --skip-diagnostics true --online-ivector-dir iv exp/new/graph2 data/dev exp/new/decode""")
    assert kx.compare("exp/new/graph2", "data/dev", ["exp/new/decode"])[0].wer < 5
