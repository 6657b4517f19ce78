"""The sounds of a new language's words."""

from itertools import pairwise

import numpy as np
import pytest

from kaldi_ext import KaldiExtError, TrainNnetOptions
from kaldi_ext.lexicon.biphones import phones_of_word
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.steps.train_nnet.grapheme_lexicon import orthography_of, read_grapheme_lexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography


def grapheme_lexicon_of(tmp_path, spoken=(), encoding="utf-8", **files):
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding)
    options = TrainNnetOptions(**{name: str(tmp_path / name) for name in files})
    normaliser = Normaliser(orthography=orthography_of(spoken, options))
    return read_grapheme_lexicon(options, normaliser, spoken)


@pytest.mark.parametrize(
    ("word", "sounds"),
    [
        ("o\u0323\u0300s\u0323un", "ọ̀ ṣ u n"),
        ("k'iche'", "k ' i c h e '"),
        ("भाषा", "भ ा ष ा"),
        ("한", "\u1112 \u1161 \u11ab"),
        ("b2", ""),
    ],
)
def test_a_word_is_said_as_its_letters(word, sounds):
    assert Spelling(Orthography()).sounds(word) == tuple(sounds.split())
    assert Spelling(Orthography()).parts("한글") == ["한", "글"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_takes_the_longest_group_and_has_silent_letters(encoding, tmp_path):
    table = "# sounds\r\nSch = ʃ\r\nch\t/x/\r\nx,k s\r\nh\r\n2 low\r\n"
    graphemes = grapheme_lexicon_of(tmp_path, encoding=encoding, letters=table)
    assert graphemes("schachxh") == [("ʃ", "a", "x", "k", "s")]
    assert graphemes("ma2") == [("m", "a", "low")]
    assert graphemes.spelling.parts("hachh") == ["ha", "chh"]
    with pytest.raises(KaldiExtError, match="letters:2: c has other sounds above"):
        grapheme_lexicon_of(tmp_path, letters="c k\nc s\n")


def test_a_lexicon_gives_exceptions_or_all_sounds(tmp_path):
    lexicon = "TOM 1.0 T AA M\ntom(2) T OW M\nmot M AA T\ntot T AA T\n"
    exceptions = grapheme_lexicon_of(tmp_path, ["tom", "mom", "at"], lexicon=lexicon)
    assert exceptions("tom") == [("T", "AA", "M"), ("T", "OW", "M")]
    assert exceptions("mom") == [("m", "o", "m")]
    assert grapheme_lexicon_of(tmp_path, ["tom", "tot", "mom"], lexicon=lexicon)("mom") == [
        ("M", "AA", "M")
    ]
    with pytest.raises(KaldiExtError, match="lexicon:2: expected a word and then its sounds"):
        grapheme_lexicon_of(tmp_path, lexicon="tom T AA M\nmot\n")


def pdfs_of(system, phones):
    """Those of each phone's first frame, by the tree that is written."""
    windows = [(left, phone, 0) for left, phone in pairwise([0, *phones])]
    return system.biphones.tree.lookup(np.array(windows)).tolist()


def test_contexts_are_tied_by_their_counts_and_accents_to_their_letter(tmp_path):
    system = PhoneInventory(grapheme_lexicon_of(tmp_path), [["ba"]] * 60 + [["aa"]] * 5 + [["bá"]])
    a, b, accented = (system.names.index(name) + 1 for name in "abá")
    assert system.pronunciations("bà") == [(b, a)]
    assert system.pronunciations("bo") == []
    ba, aa, unseen, rare, other_rare = (
        pdfs_of(system, phones_of_word(word))[-1]
        for word in [(b, a), (a, a), (accented, a), (b, accented), (a, accented)]
    )
    assert rare == other_rare != ba != aa
    (by_sound, by_base, by_place), looseness = tying_of(system, "soft")
    assert by_sound[ba] == by_sound[aa] != by_sound[rare]
    assert by_base[ba] == by_base[rare] != by_base[ba + 1]
    first_a, _ = pdfs_of(system, phones_of_word((a, a)))
    assert by_sound[first_a] == by_sound[ba]
    assert by_place[ba] == by_place[aa] != by_place[first_a]
    assert np.allclose(looseness[[ba, aa, unseen]], [0.75, 0.2, 0])


def test_pieces_have_the_pdfs_of_their_word_and_not_of_several_words(tmp_path):
    system = PhoneInventory(grapheme_lexicon_of(tmp_path), [["abba"], ["ab", "ba"]] * 9)
    whole = pdfs_of(system, phones_of_word((1, 2, 2, 1)))
    for cut in 1, 2, 3:
        head, tail = (1, 2, 2, 1)[:cut], (1, 2, 2, 1)[cut:]
        rest = phones_of_word(tail)
        assert pdfs_of(system, phones_of_word(head, is_continued=True) + rest) == whole
        apart = pdfs_of(system, phones_of_word(head) + rest)
        assert [n for n in range(4) if apart[n] != whole[n]] == [cut - 1, cut]


@pytest.mark.parametrize(
    "table",
    [
        '"ta=ma","t a m a","house, big"\n"pi","p i","dog"\n',
        "My words;;\n;;\nGloss;Word;IPA\nhouse;ta=ma;t a m a\ndog;pi;p i\n",
        'ta=ma\t"the\nhouse"\t/t a m a/\t12\npi\tlittle dog\t[p i]\t3\n',
        "ta=ma,t,a,m,a\npi,p,i,,\n",
        "ta=ma → t a m a\npi->p i\n",
        "ta=ma\t=>\tt a m a\npi\t=>\tp i\n",
        "word sounds\nta=ma t a m a ‘house’\n“pi” “p i” (dog)\n",  # noqa: RUF001
        "ta=ma t a m a\thouse\npi p i\tdog\n",
    ],
)
def test_a_lexicon_is_read_as_people_and_spreadsheets_save_it(table, tmp_path):
    entries = grapheme_lexicon_of(tmp_path, ["ta=ma"], lexicon=table).entries
    assert entries == {"ta=ma": [("t", "a", "m", "a")], "pi": [("p", "i")]}


@pytest.mark.parametrize(
    "table",
    [
        'Letter,Sound,Example\n"a:","aa",as in father\n=,,clitic\nx,k s,box\n',
        "a: -> aa\n=\nx=k s\n",
        "a:;aa;father\n=;;clitic\nx;k s;taxi\n",
    ],
)
def test_letters_are_read_as_people_and_spreadsheets_save_them(table, tmp_path):
    letters = grapheme_lexicon_of(tmp_path, letters=table).spelling.orthography.letters
    assert letters == {"a:": ("aa",), "=": (), "x": ("k", "s")}


def test_sounds_without_spaces_are_refused(tmp_path):
    with pytest.raises(KaldiExtError, match="lexicon:1: put spaces between the sounds"):
        grapheme_lexicon_of(tmp_path, lexicon="tama,/tama/,house\npika,/pika/,dog\n")


@pytest.mark.parametrize(
    "table",
    [
        "house,tama,t a m a\ndog,pika,p i k a\n",
        "house\tt a m a\ttama\nlittle dog\tp i k a\tpika\n",
        "house tama t a m a\ndog pika p i k a\n",
    ],
)
def test_glosses_before_the_words_are_refused_without_a_header(table, tmp_path):
    with pytest.raises(KaldiExtError, match="lexicon:1: the spoken words, such as tama, are not"):
        grapheme_lexicon_of(tmp_path, ["tama", "pika"], lexicon=table)


def test_glosses_in_the_language_itself_may_follow_the_words(tmp_path):
    table = "tama,t a m a,wasi\nquito,k i t u,llakta\nlima,l i m a,llakta\n"
    lexicon = grapheme_lexicon_of(tmp_path, ["tama", "wasi", "llakta"], lexicon=table)
    assert lexicon.entries.keys() == {"tama", "quito", "lima"}
