"""Which vocabularies train-nnet tries, and how it chooses among them."""

from collections import Counter
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from kaldi_ext.evaluation.results import SystemResult, deciding_scorecards
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.scoring.verdict import Scorecard, judge
from kaldi_ext.steps.train_nnet.encoder_donor import NewEncoderModel
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.text import LmText, vocabularies
from kaldi_ext.text.orthography import Orthography

LEXICON = GraphemeLexicon(Spelling(Orthography()), {}, ())
ENTRIES = [["".join(letters)] for letters in product("ptkmn", "aiu", "ptkmn", "aiu")]
NOTHING = LmText([])


def test_a_word_list_gets_pieces_however_often_it_is_read():
    for repeats in 1, 3, 20:
        assert vocabularies(LmText(ENTRIES * repeats), NOTHING, LEXICON, None) == [PIECES, WORDS]


def test_a_few_commands_get_pieces_only_if_the_held_out_words_are_new():
    commands = LmText(ENTRIES[:10] * 20)
    said = LmText(ENTRIES[:10])
    assert commands.without_repeats_of(said) == commands
    assert vocabularies(commands, said, LEXICON, None) == [WORDS]
    assert vocabularies(commands, LmText(ENTRIES[5:15]), LEXICON, None) == [PIECES, WORDS]


def test_a_word_list_is_tested_without_its_held_out_words_but_keeps_half():
    text = LmText(ENTRIES[:200] * 3)
    few, all_words = LmText(ENTRIES[:20]), LmText(ENTRIES[:200])
    assert text.without_repeats_of(few).sentences == ENTRIES[20:200] * 3
    assert text.without_repeats_of(all_words).oov_rate(all_words) == 0.5


def errors_that_decide(spoken, oov_words, *hypotheses):
    cards = [Scorecard({"u": spoken.split()}, {"u": heard.split()}) for heard in hypotheses]
    rows = [SystemResult("", verdict, Counter(oov_words), None) for verdict in judge(cards)]
    return [card.total.errors for card in deciding_scorecards(rows)]


def test_characters_decide_where_most_words_are_new_or_wrong():
    spoken = "pata kimu nata"
    assert errors_that_decide(spoken, [], "pata kimu lili", "pata kimu nati") == [1, 1]
    assert errors_that_decide(spoken, ["kimu", "nata"], "pata kimu lili", "pata kimu nati") == [
        4,
        1,
    ]
    assert errors_that_decide(spoken, [], "pata lolo lili", "pati kima nati") == [8, 3]


@pytest.mark.parametrize(("scale", "penalty"), [(0.7, 0), (1, 0), (1.4, 1.2), (2, 3)])
def test_an_encoder_models_sounds_pay_for_a_scale_above_one(scale, penalty):
    phones = PhoneInventory(LEXICON, ENTRIES)
    rows = np.zeros((phones.biphones.transitions.num_pdfs, 2))
    model = NewEncoderModel(None, phones, SimpleNamespace(subsampling=4), rows)
    (scores,) = model.acoustic_model(scale).input_scores(np.zeros((1, 1)))
    silence, *sounds = scores.reshape(-1, 2)  # the first frame, and any further one
    assert not silence.any()
    assert np.allclose(sounds, [-penalty, 0])
    assert not rows.any()
