"""Text as people write it."""

# ruff: noqa: RUF001
import os
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

from kaldi_ext.scoring.spelling import respellings
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser, first_reading

WORDS = "it's no no. 'em mr well known x-ray u.s. café rock roll [noise] Berlin 今天 天气 好 ёж"
KOREAN = "나 는 학교 에 갑니다 밥 을 먹었 습니다 년 개"
KOREAN += " 세 십구 이천 [19] [3] [이] [구] (천) (십) 일 이 삼"


def said(words, text, language=""):
    return " ".join(Normaliser(words.split(), language).words(text))


def readings(words, text):
    return [[" ".join(r) for r in slot.readings] for slot in Normaliser(words.split()).slots(text)]


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("\u201cIt\u2019s\u00a0well-known,\u201d Mr. X-ray!", "it's well known mr x-ray"),
        ("No. \u2014 no\u2026no\u2014'em (U.S.)", "no no no 'em u.s."),
        ("CAFE\u0301 berlin \u200b\u0401\u0416", "café Berlin ёж"),
        ("[NOISE] rock & roll, 3.5 Zebra's", "[noise] rock & roll 3.5 zebra's"),
        ("今天天气好。", "今天 天气 好"),
        ("ｒｏｃｋ ro\u00adll¹ 🙂 \ufeffwell\u200bknown", "rock roll well known"),
    ],
)
def test_typed_text_becomes_the_models_words(typed, words):
    assert said(WORDS, typed) == words


@pytest.mark.parametrize(
    "typed",
    [
        "[cough] hello [noise]",
        "[door slams, twice]hello<unk>.",
        "(laughs) hello (Applause)",
        "{NS} hello 【笑】 （laughter）",
        "*sighs* hello (DOOR SHUTS) (clears throat)",
        "♪ hello ♫ [[noise]] <background noise> ++um++",
        "\x1b[32mhello\x1b[0m",
        "JOHN: Hello",
        ">> Speaker 2: hello",
        "[music]\n- Dr. Smith (quietly): Hello [phone\nrings]",
    ],
)
def test_what_nobody_said_is_dropped(typed):
    assert said("hello cough noise laughs door slams john music unk ns sighs um", typed) == "hello"


def test_what_may_have_been_said_has_both_readings():
    assert readings("he said so", "(He said) so (laughs)") == [["he said", ""], ["so"], [""]]
    assert readings("note this", "Note: this") == [["note", ""], ["this"]]
    assert readings("he said so", "He said: so") == [["he"], ["said"], ["so"]]
    assert said("or", "<5 or >9") == "5 or 9"
    assert said("a b c", "a < b, c > a") == "a b c a"


@pytest.mark.parametrize(
    ("words", "typed", "expected"),
    [
        ("masse maße dass daß", "Masse Maße Dass DASS Daß", "masse maße dass dass daß"),
        ("maße straße", "Masse STRASSE", "masse straße"),
        ("ışık işik ılık ilik ısır", "Işık ILIK İlik ISIR", "ışık ılık ilik ısır"),
        ("ırmak istanbul istanbulda", "Irmak Istanbul İstanbul'da", "ırmak istanbul istanbulda"),
        ("IŞIK İLİK ILIK", "ışık ilik ılık", "IŞIK İLİK ILIK"),
        ("οδός ένας σοφός", "ΟΔΟΣ Ενας Σοφός", "οδός ένας σοφός"),
        ("ещё все всё", "Еще все Всё", "ещё все всё"),
        ("Sie sie", "Sie sie SIE", "Sie sie sie"),
        ("un deux trois école l' homme", "Ecole L’homme", "école l' homme"),
        ("ma ma' email", "Ma' ma 'ma' e-mail", "ma' ma ma email"),
    ],
)
def test_case_and_spelling_follow_the_language(words, typed, expected):
    assert said(words, typed) == expected


def test_references_are_respelt_by_the_same_rules():
    typed = ["(hello)", "well-known", "İstanbul", "Masse", "[hello]"]
    assert respellings(typed, {"hello", "well", "known", "istanbul", "maße"}) == {
        "(hello)": ("hello",),
        "well-known": ("well", "known"),
        "İstanbul": ("istanbul",),
    }


def test_with_no_vocabulary_any_alphabet_keeps_its_letters():
    typed = "हिन्दी, Ma’ ʻAina; he said 'two words'. Ọ̀rọ̀ می\u200cخواهم น้ำดี ΟΔΟΣ 'a"
    words = "हिन्दी ma' ʻaina he said two words ọ̀rọ̀ می\u200cخواهم น้ำ ดี οδος 'a"
    assert said("", typed) == unicodedata.normalize("NFC", words)


def test_korean_is_split_into_the_models_morphemes_and_number_words():
    assert said(KOREAN, "나는 학교에 갑니다. [웃음] 밥을 먹었습니다", "ko") == (
        "나 는 학교 에 갑니다 밥 을 먹었 습니다"
    )
    assert said(KOREAN, "19년 [19] 2019년", "ko") == "[19] 년 [19] [이] (천) (십) [구] 년"
    assert {"[3] 개", "세 개"} <= set(readings(KOREAN, "3개")[0])
    assert readings(KOREAN, "십구") == [["십구", "[19]"]]
    assert [is_tag(word) for word in ("[19]", "[쩜]", "(천)", "[웃음]", "<UNK>")] == [
        *(False, False, False),
        *(True, True),
    ]


@pytest.mark.skipif(not os.environ.get("VOSK_KOREAN_MODEL"), reason="needs VOSK_KOREAN_MODEL")
def test_the_korean_vosk_model_has_every_word_of_ordinary_sentences():
    from kaldi_ext.formats.fst import read_output_symbols

    graph = Path(os.environ["VOSK_KOREAN_MODEL"], "graph/Gr.fst")
    normaliser = Normaliser(read_output_symbols(graph).values())
    text = (
        "오늘은 날씨가 좋네요. 친구들과 도서관에서 2시간 동안 공부했어요! 35,200원입니다. TV를 껐다"
    )
    assert normaliser.language == "ko"
    assert normaliser.oov_words(normaliser.words(text)) == []


PIECES = [*"0123456789 .,:/-'()[]<>$%€°½²\n*&#", "am", "st", "h", "km", "Mai", "года", "월", "İ"]
NORMALISERS = [Normaliser(WORDS.split(), code) for code in ("", "en", "de", "fr", "es", "ru", "ko")]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES) | st.characters(), max_size=14).map("".join))
def test_any_text_lies_whole_in_its_slots(text):
    for normaliser in NORMALISERS:
        slots = normaliser.slots(text)
        assert "".join("".join(slot.typed for slot in slots).split()) == "".join(text.split())
        assert first_reading(slots) == normaliser.words(text)
        assert all(word.split() == [word] for word in normaliser.words(text))


NAMES = ".net .com c++ c# at&t node.js asp.net a* net com c node js a and or dot plus sharp based"


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (".NET and net", ".net and net"),
        ('(.NET), ".com" or .NET.', ".net .com or .net"),
        ("...net or net.", "net or net"),
        ("C++, C# and AT&T.", "c++ c# and at&t"),
        ("C++/C#/.NET", "c++ c# .net"),
        ("Node.js/ASP.NET or .NET-based", "node.js asp.net or .net based"),
        ("A* or a", "a* or a"),
    ],
)
def test_a_word_with_signs_is_found_if_the_model_has_it(typed, words):
    assert said(NAMES, typed, "en") == words


def test_a_word_with_signs_is_otherwise_read_out():
    spelt = said("dot net c plus sharp number", ".NET C++ C#", "en")
    assert spelt == "dot net c plus plus c sharp"
    (slot,) = Normaliser(NAMES.split(), "en").slots(".NET")
    assert slot.readings == ((".net",), ("dot", "net"))
