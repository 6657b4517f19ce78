"""Guessing sounds from spelling, in a made-up language, and reading lists as people type them."""

import numpy as np
import pytest

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.g2p.respelling import Respeller
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lexicon.pronouncer import Pronouncer
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.steps.adapt_lm.new_words import NewWords, find_acronyms
from kaldi_ext.steps.adapt_lm.typed_files import ListedName, read_word_list, sentences_of
from kaldi_ext.text.normaliser import Normaliser

SOUNDS = "aeiouksStnm"
POSITIONS = WordPositions.of_names(dict(enumerate(SOUNDS, 1)))


def sounds(text):
    return tuple(SOUNDS.index(sound) + 1 for sound in text)


def said(word):
    """One letter for two sounds, two for one, and one whose sound depends on the next."""
    for letters, sound in ("sh", "S"), ("x", "ks"), ("ce", "se"), ("ci", "si"), ("c", "k"):
        word = word.replace(letters, sound)
    return sounds(word)


def made_up(seed, count):
    random = np.random.default_rng(seed)
    syllables = [a + b for a in ("c", "sh", "x", "t", "n", "m", "s") for b in "aeiou"]
    return ["".join(random.choice(syllables, random.integers(2, 5))) for _ in range(count)]


@pytest.fixture(scope="module")
def pronouncer():
    lexicon = {word: [said(word)] for word in made_up(0, 500)}
    others = {"t": "ti", "n": "en", "m": "em", "x": "eks", "two": "tu", "[unk]": "m"}
    return Pronouncer(
        lexicon | {word: [sounds(way)] for word, way in others.items()}, POSITIONS, "en"
    )


def added(pronouncer, *names):
    names = [ListedName(*name.split(" = ")) for name in names]
    new = NewWords(pronouncer, find_acronyms(name.typed for name in names))
    new.add_names(names, 3)
    return new


def test_the_rules_of_a_spelling_are_learnt(pronouncer):
    for word in made_up(1, 50):
        guesses = pronouncer.g2p.guesses(word, 3)
        assert guesses[0] == (said(word), 0)
        assert [guess.cost for guess in guesses] == sorted(guess.cost for guess in guesses)


@pytest.mark.parametrize(
    ("typed", "word", "spoken"),
    [
        ("Cashemicu", "cashemicu", "kaSemiku"),
        ("Cécimaxo!", "cécimaxo", "sesimakso"),
        ("TNMX", "tnmx", "tienemeks"),
        ("Cocamoco-2", "cocamoco-2", "kokamokotu"),
        ("MX2", "mx2", "emekstu"),
        ("cocamoco_shanama", "cocamoco_shanama", "kokamokoSanama"),
        ("nginx = nemo x", "nginx", "nemoeks"),
        ("Le Creuset = xoca", "le_creuset", "ksoka"),
    ],
)
def test_names_of_each_kind(pronouncer, typed, word, spoken):
    new = added(pronouncer, typed)
    assert new.phrases == [(word,)]
    assert new.likeliest(word) == sounds(spoken)


def test_a_sound_alike_replaces_the_guesses_in_every_name(pronouncer):
    new = added(pronouncer, "cocamoco two", "cocamoco = two", "cocamoco = x")
    assert new.phrases == [("cocamoco", "two"), ("cocamoco",)]
    assert {word: [way.sounds for way in ways] for word, ways in new.pronunciations.items()} == {
        "cocamoco": [sounds("tu"), sounds("eks")]
    }


def test_unknown_letters_are_named(pronouncer):
    new = added(pronouncer, "two щи", "ma" * 40)
    assert not new.phrases
    assert [(item.reason, item.detail) for item in new.left_out] == [
        ("letters that the model has never seen", "щи"),
        ("too many letters", ""),
    ]


def test_a_new_word_takes_the_case_of_the_model():
    for known, expected in ("NO", "NEMO"), ("no", "nemo"), ("No", "Nemo"):
        assert Pronouncer({known: [(1,)]}, POSITIONS, "").written("Nemo") == expected


def test_positions_are_found_without_names():
    names = {phone: f"p{phone}" for phone in range(1, 10)}
    positions = WordPositions.of_lexicon(names, [(2, 8, 3), (6, 3)])
    first, second = positions.sounds((2, 6))
    assert positions.word_phones((second, first, second)) == (6, 4, 7)
    assert positions.word_phones((first,)) == (5,)
    plain = WordPositions.of_lexicon(names, [(2, 3, 2), (3, 2)])
    assert plain.word_phones(plain.sounds((3, 3, 3))) == (3, 3, 3)


def test_respelling_takes_few_and_common_words():
    lexicon = [("know", "no", 0.1), ("noh", "no", 0.001), ("mo", "mo", 0.1), ("em", "m", 0.1)]
    respeller = Respeller([(w, sounds(way), p) for w, way, p in lexicon], {sounds("k")[0]: "c"})
    assert respeller.respell(sounds("nomok")) == "know mo (c)"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_list_as_people_save_it(tmp_path, encoding):
    text = "# drugs\r\n- café \r\n\r\n2. C#, fusidic acid\r\nnginx=engine x, n jinx  # why\r\ncafé"
    (tmp_path / "words").write_bytes(text.encode(encoding))
    assert read_word_list(tmp_path / "words", ReadingOptions()) == [
        *(("café", ""), ("C#", ""), ("fusidic acid", "")),
        *(("nginx", "engine x"), ("nginx", "n jinx")),
    ]


def test_counts_are_no_part_of_a_word_but_numbers_are_of_a_name(tmp_path):
    for text, expected in ("lomi 3\nvenu 1\n", "lomi"), ("Route 66\nArea 51", "Route 66"):
        (tmp_path / "words").write_text(text)
        assert read_word_list(tmp_path / "words", ReadingOptions())[0].typed == expected


@pytest.mark.parametrize("line", ["nginx =", "= engine", "a = b = c"])
def test_half_a_sound_alike_is_refused_with_its_line(tmp_path, line):
    (tmp_path / "words").write_text(f"fine\n{line}\n")
    with pytest.raises(KaldiExtError, match="words:2: expected a word"):
        read_word_list(tmp_path / "words", ReadingOptions())


def test_a_paragraph_is_cut_into_sentences():
    sentences = sentences_of(['Ask Dr. No, or J. Doe. "Why?" So', "", "ok"], Normaliser())
    assert [" ".join(words) for words in sentences] == ["ask dr no or j doe", "why", "so", "ok"]
