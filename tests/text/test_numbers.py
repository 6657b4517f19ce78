"""Numbers and signs are read in the model's language, in the words that it has."""

# ruff: noqa: RUF001
import pytest

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.text.normaliser import Normaliser

# The language, the typed text, its likeliest reading, and others that it must have.
CASES = """
en | 1905 | nineteen oh five | one thousand nine hundred and five | one nine oh five
en | 2.5 | two point five | two and a half
en | 1,200 | one thousand two hundred | twelve hundred | a thousand two hundred
en | 007 | zero zero seven | oh oh seven
en | 21st | twenty first
en | 1990s | nineteen nineties
en | 3:30 p.m. | three thirty p m | half past three p m
en | 7:05 | seven oh five | five past seven
en | $5.50 | five dollars and fifty cents | five fifty
en | $1 | one dollar
en | £3 million | three million pounds
en | 5% | five percent | five per cent
en | -5°C | minus five degrees celsius | negative five degrees
en | 500mg | five hundred milligrams | five hundred m g
en | 34 ㎡ | thirty four square meters
en | 2½ | two and a half
en | 5-10 | five to ten | five ten
en | 555-0123 | five five five zero one two three | five five five oh one two three
en | 12/25/2020 | december twenty fifth twenty twenty
en | R&D | r and d
en | B12 | b twelve
en | ５ | five
de | 1905 | neunzehnhundertfünf | tausendneunhundertfünf
de | 1 € | ein euro
de | 1.000 | tausend | eintausend
de | 3,5 % | drei komma fünf prozent
de | 14.30 Uhr | vierzehn uhr dreißig | halb drei
de | 3. | drei | dritte | dritten
fr | 1re | première
fr | 80 | quatre vingts
fr | 14 h 30 | quatorze heures trente | deux heures et demie
fr | 10\u202f000 € | dix mille euros
fr | 2,5 % | deux virgule cinq pour cent
es | 21 € | veintiún euros
es | 200 | doscientos | doscientas
es | 2.ª | segunda
es | 1:30 | una y treinta | una y media
ru | 2 | два | две | двух | двумя
ru | 21 ₽ | двадцать один рубль
ru | 5 % | пять процентов | пяти процентов
ru | 5-й | пятый | пятой
ru | 2,5 | две целых пять десятых | два с половиной
ko | 3개 | 세 개 | 삼 개
ko | -3 | 마이너스 삼
ko | 6월 | 유월
ko | 2.5% | 이 점 오 퍼센트 | 이 점 오 프로
tr | %50 | yüzde elli
it | 21 | ventuno
hi | २५ | पच्चीस
"""


@pytest.mark.parametrize("case", CASES.strip().split("\n"), ids=lambda case: case[:16])
def test_a_number_has_its_readings(case):
    language, typed, first, *others = case.split(" | ")
    normaliser = Normaliser(" ".join([first, *others]).split(), language)
    (slot,) = normaliser.slots(typed)
    readings = [" ".join(reading) for reading in slot.readings]
    assert readings[0] == first
    assert set(others) <= set(readings)


@pytest.mark.parametrize(
    ("language", "typed", "words"),
    [
        ("en", "May 5, at 5", "may fifth at five"),
        ("en", "$5 $1, 2 x-rays", "five dollars one dollar two x rays"),
        ("de", "am 3. Mai, der 3. Mann", "am dritten mai der dritte mann"),
        ("de", "um 5 am See", "um fünf am see"),
        ("fr", "le 1 mai, 5 l'ont vu", "le premier mai cinq l'ont vu"),
        ("ru", "в 1905 году, 2 года", "в тысяча девятьсот пятом году два года"),
        ("ru", "5 мая, до 5 км", "пятого мая до пяти километров"),
    ],
)
def test_the_words_around_a_number_choose_its_likeliest_form(language, typed, words):
    assert Normaliser(language=language).words(typed) == words.split()


@pytest.mark.parametrize(
    ("language", "typed", "words"),
    [
        ("de", "2021", "zweitausend einundzwanzig"),
        ("de", "2021", "zwei tausend ein und zwanzig"),
        ("fr", "197", "cent quatre-vingt-dix-sept"),
        ("fr", "97", "quatre-vingt dix-sept"),
        ("en", "21", "TWENTY-ONE"),
        ("ru", "3-х", "трёх"),
    ],
)
def test_compounds_are_split_as_the_vocabulary_has_them(language, typed, words):
    assert Normaliser(words.split(), language).words(typed) == words.split()


@pytest.mark.parametrize(
    ("words", "language"),
    [
        ("one two three uno due hello", "en"),
        ("eins zwei drei vier one two three", "de"),
        ("один два три четыре пять шесть семь восемь девять one two three", "ru"),
        ("ami elo nove", ""),
    ],
)
def test_the_language_is_that_of_the_models_number_words(words, language):
    assert Normaliser(words.split()).language == language


def test_a_number_that_cannot_be_said_is_an_unknown_word():
    assert Normaliser(["ami"]).oov_words(Normaliser(["ami"]).words("ami 12")) == ["12"]
    assert Normaliser(["twenty"], "en-US").words("21") == ["twenty", "one"]
    with pytest.raises(KaldiExtError, match=r"--language is 'elvish'.* de "):
        Normaliser(language="elvish")
