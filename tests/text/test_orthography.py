"""A new language's spelling: what its transcripts show, and the sounds that its words get."""

# ruff: noqa: RUF001

import random
import unicodedata
from types import SimpleNamespace

import numpy as np
import pytest

from kaldi_ext import KaldiExtError
from kaldi_ext.corpora.readers.speaker_labels import dialogue_names, speaker_names
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.orthography_file import read_orthography, write_orthography
from kaldi_ext.directories.vosk.new_folder import write_phones
from kaldi_ext.evaluation.normalising import in_vocabulary, with_open_vocabulary
from kaldi_ext.lexicon.biphones import SILENCE, SILENCE_PHONE, marked_sounds
from kaldi_ext.lexicon.graphemes import Spelling, without_accents
from kaldi_ext.lexicon.word_pieces import marked
from kaldi_ext.recognition.graph import GraphRecogniser
from kaldi_ext.recognition.word_times import join_word_pieces
from kaldi_ext.steps.train_nnet.graph import write_text_graph
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.steps.train_nnet.spelling_summary import log_spelling
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography_inference import infer_orthography


def normaliser_of(text, letters=()):
    """Each line of `text` is a transcript. `letters` are lines of --letters."""
    table = {typed: tuple(sounds) for typed, *sounds in map(str.split, letters)}
    return Normaliser(orthography=infer_orthography(text.split("\n"), table))


def heard(words):
    return [TimedWord(word, 0, 1) for word in words]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ka˥˧ma˧˩, ni³hau²¹⁴!", "ka˥˧ma˧˩ ni³hau²¹⁴"),
        ("Ni3hao3 ma5, 1990.", "ni3hao3 ma5 1990"),
        ("ʔa: ta:ka ta·ma·", "ʔa: ta:ka ta·ma·"),
        ("ma: kha: ta pa:", "ma: kha: ta pa:"),
        ("Kata=ma ni-ka =ra -- s<um>ulat [noise]", "kata=ma ni-ka =ra s<um>ulat"),
        ("'=ra ka=ma", "=ra ka=ma"),
        ("'a'a ka' 'ama", "'a'a ka' 'ama"),
        ("‘Kʼicheʼ tzʼi’ k'a", "kʼicheʼ tzʼi kʼa"),
        ("ba?a ?ama ta? !xoo ma!", "ba?a ?ama ta? !xoo ma"),
        ("ba.na.na ka.ta.", "ba.na.na ka.ta"),
        ("Tama kaTa ama\nama Ana ADN", "Tama kaTa ama ama ana adn"),
        ("Abantu bakhuluma isiZulu\nZama", "abantu bakhuluma isiZulu zama"),
        (
            "-¿Imatak, Ana?\nPay nirka: «Shamuy».Kay, (ari) kan…",
            "imatak ana pay nirka shamuy kay ari kan",
        ),
        ("Pay 'shamuy ari' nirka.", "pay shamuy ari nirka"),
        ("ᏣᎳᎩ می\u200cروم، क्\u200dष।", "ᏣᎳᎩ می\u200cروم क्\u200dष"),
        ("ฉัน กิน ข้าว\nわたし は ねこ です。", "ฉัน กิน ข้าว わたし は ねこ です"),
        ("བོད་སྐད་ ཤེས།\nང་ བོད་པ་ ཡིན།", "བོད་སྐད་ ཤེས ང་ བོད་པ་ ཡིན"),
        ("ང་བོད་པ་ཡིན་ལ་བོད་སྐད་ཤེས།", "ང བོད པ ཡིན ལ བོད སྐད ཤེས"),
        ("わたしはねこです。なまえは", "わ た し は ね こ で す な ま え は"),
    ],
)
def test_spelling_stays_and_punctuation_goes(text, words):
    normaliser = normaliser_of(text)
    assert [word for line in text.split("\n") for word in normaliser.words(line)] == words.split()


def test_a_few_brand_names_and_missing_spaces_set_no_rule():
    words = [a + b + c + "ka" for a in "ptkms" for b in "aiu" for c in "nlrywpt"]
    text = ", ".join(words) + ", ma,ta\n" + " ".join(word + "n" for word in words) + " mp3 iPhone"
    assert normaliser_of(text).orthography.inner == ""


@pytest.mark.parametrize(
    ("word", "letters", "sounds"),
    [
        ("kʰuən˥˧t͡sa˩", [], "kʰ u˥˧ ə˥˧ n t͡s a˩"),
        ("ta:ma=n-ka·", [], "t a: m a n k a·"),
        ("ma55n21", [], "m a55 n21"),
        ("7a7", [], "7 a 7"),
        ("paˈtaꜜka", [], "p a t aˈ k aꜜ"),
        ("ta:ta", ["a: aa"], "t aa t a"),
        ("ma˥", ["˥ H"], "m a H"),
        ("Tata", ["T tt"], "tt a t a"),
        ("nga-n-ga", ["ng N"], "N a n g a"),
        ("ma*", ["* ʔ"], "m a ʔ"),
    ],
)
def test_signs_mark_the_sound_that_bears_them_unless_letters_says_otherwise(word, letters, sounds):
    normaliser = normaliser_of(f"ma {word}\nma", letters)
    assert normaliser.words(word) == [word]
    assert Spelling(normaliser.orthography).sounds(word) == tuple(sounds.split())


def test_sounds_that_differ_by_a_mark_or_by_case_share_their_base():
    assert set(map(without_accents, ["a", "á", "a:", "a˥˧", "a³⁵", "a35", "aˈ", "A"])) == {"a"}


def test_letters_in_capitals_stand_for_small_ones_where_capitals_begin_sentences():
    normaliser = normaliser_of("Shuk washa.\nChay.", ["SH S", "Ch tS"])
    assert normaliser.words("Chay Shuk") == ["chay", "shuk"]
    assert Spelling(normaliser.orthography).sounds("washa") == ("w", "a", "S", "a")


@pytest.mark.parametrize(
    "twins", ["ma˥ ma˩", "ma³ ma⁵", "ma3 ma5", "má mà", "ma:ta mata", "maTa mata", "ma' ma"]
)
def test_a_swapped_tone_length_or_capital_is_an_error(twins):
    first, second = twins.split()
    normaliser = Normaliser([second], orthography=normaliser_of(twins).orthography)
    assert in_vocabulary(first, heard([second]), normaliser).spoken == (first,)


def test_a_model_with_no_vocabulary_is_scored_on_tones_too():
    (result,) = with_open_vocabulary(["Ma˥ ta˩."], [heard(["ma˩", "ta˩"])], "")
    assert (result.spoken, result.heard) == (("ma˥", "ta˩"), ("ma˩", "ta˩"))


def test_sounds_and_dropped_signs_are_printed_with_their_counts(caplog):
    texts = ["'Ta=ma˥ ka', ta\u00adka.", "ka = ma, 3.5%"]
    normaliser = normaliser_of("\n".join(texts))
    spelling = Spelling(normaliser.orthography)
    phones = PhoneInventory(lambda word: [spelling.sounds(word)], [["ta=ma˥", "ta"]])
    with caplog.at_level("INFO", "kaldi_ext"):
        log_spelling(phones, texts, normaliser)
    sounds, dropped = caplog.messages
    assert sounds == "4 sounds: a 2  t 2  a˥ 1  m 1"
    assert dropped.startswith("dropped signs: ' 2  , 2  U+00AD 1  . 1  = 1;")


def test_a_long_vowel_is_no_speakers_name():
    lines = ["ʔa: ta:ka", "ma: pa:ni", "ʔa: ka", "ma: ka:ta", "ʔa: ni", "ta:ni"]
    assert not dialogue_names(lines)
    assert not speaker_names([[line] for line in lines])


def test_a_damaged_record_is_refused(tmp_path):
    assert read_orthography(tmp_path) is None
    (tmp_path / "orthography.json").write_text('{"inner": 3}')
    with pytest.raises(KaldiExtError, match="is not as train-nnet wrote it"):
        read_orthography(tmp_path)


# The consonants and the vowels of each script.
SCRIPTS = [
    ("p t k m ŋ ʔ t͡s kʰ ɬ ǃ k' 7 T", "a e i ə ɯ ọ ã"),
    ("б г қ ӈ к' т", "а ә и ӧ у"),
    ("क ख ग क्\u200dष ड़ म", "ा ि ु े ं"),
    ("ب پ ه\u200cن گ ک", "َ ِ و ی"),
    ("ก ข ง ม ກ ມ", "า ิ ี้ ำ"),
    ("ក ខ ម ស្រ က မ", "ា ិ ာ ို"),
    ("か き ぱ テ ン", "あ ー っ"),
    ("ᐸ ᑕ ᑲ ሀ ለ ꆈ ꌠ Ꮳ Ꮃ 한 글", "ᐊ ᐃ አ"),
]
TONES = ["", "˥ ˧˩ ˨˩˦", "¹ ³⁵ ²¹⁴", "1 2 35", "\u0301 \u0300 \u0302", "꜀ ꜄", "ˊ ˇ ˋ"]


def random_words(seed):
    choose = random.Random(seed).choice
    consonants, vowels = map(str.split, SCRIPTS[seed % len(SCRIPTS)])
    tones = choose(TONES).split() or [""]
    lengths = ["", "", choose(["", ":", "ː", "·"])]
    links = ["", "", choose(["", "=", "-", ".", "~"])]

    def syllable():
        return choose(consonants) + choose(vowels) + choose(lengths) + choose(tones)

    words = (syllable() + choose(links) + syllable() for _ in range(90))
    return [unicodedata.normalize("NFC", word) for word in words]


@pytest.mark.parametrize("seed", range(48))
def test_a_word_in_any_script_comes_back_as_it_was_typed(seed, tmp_path):
    """It passes through the rules that a folder records, as a word and as pieces of one."""
    words = random_words(seed)
    form = "NFD" if seed % 3 else "NFC"
    rows = [words[first : first + 3] for first in range(0, len(words), 3)]
    texts = [unicodedata.normalize(form, "{}, “{}” {}?".format(*row)) for row in rows]
    write_orthography(tmp_path, infer_orthography(texts, {}))
    orthography = read_orthography(tmp_path)
    for vocabulary in (), words[::2]:
        assert list(map(Normaliser(vocabulary, "en", orthography).words, texts)) == rows

    spelling = Spelling(orthography)
    for word in words:
        parts = spelling.parts(word)
        assert all(map(spelling.sounds, parts))
        assert sum(map(spelling.sounds, parts), ()) == spelling.sounds(word)
        assert [x.text for x in join_word_pieces(heard(marked(parts)))] == [word]


def perfect_model(phones, words):
    """An acoustic model that hears these words in any audio, with a frame for each sound."""
    sounds = [SILENCE, *np.concatenate(list(map(marked_sounds, phones.spelled(words))))]
    pdfs = 2 * phones.biphones.contexts[sounds[:-1], sounds[1:]]
    transitions = phones.biphones.transitions
    scores = np.where(np.arange(transitions.num_pdfs) == pdfs[:, None], 0, -99).astype(np.float32)
    return SimpleNamespace(
        rate=8000, frame_seconds=0.001, transitions=transitions, scores=lambda _: scores
    )


@pytest.mark.parametrize("seed", range(len(SCRIPTS)))
def test_a_word_in_any_script_comes_back_from_the_search(seed, tmp_path):
    """A word of the text keeps its silent signs. A new one can only keep its sounds."""
    words = random_words(seed)
    spelling = Spelling(infer_orthography(words, {}))
    words = list({spelling.sounds(word): word for word in words}.values())  # with no homophones
    text = LmText([[word] for word in words[:70]]).in_pieces(spelling)
    phones = PhoneInventory(GraphemeLexicon(spelling, {}, ()), text.sentences * 5)
    write_phones(tmp_path, phones.names)
    write_text_graph(tmp_path / "graph", phones, text, static=True)
    graph = GraphFiles.find(tmp_path / "graph")
    parts = {part for word in words[:70] for part in spelling.parts(word)}
    new_words = [word for word in words[70:] if parts.issuperset(spelling.parts(word))]
    assert new_words

    model = perfect_model(phones, [*words[:70], *new_words])
    with GraphRecogniser(model, graph, [SILENCE_PHONE], has_confidences=False) as recogniser:
        found = [word.text for word in recogniser.recognise(np.ones(8000), 8000)]
    assert found[:70] == words[:70]
    assert list(map(spelling.sounds, found[70:])) == list(map(spelling.sounds, new_words))
