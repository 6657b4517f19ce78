"""Text as people write it."""

import pytest

from kaldi_ext.text.vocabulary import Vocabulary

WORDS = "it's no no. 'em mr well known x-ray u.s. café rock roll [noise] Berlin 今天 天气 好 ёж"


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("\u201cIt\u2019s\u00a0well-known,\u201d Mr. X-ray!", "it's well known mr x-ray"),
        ("No. \u2014 no\u2026no\u2014'em (U.S.)", "no no no 'em u.s."),
        ("CAFE\u0301 berlin \u200b\u0401\u0416", "café Berlin ёж"),
        ("[NOISE] rock & roll, 3.5 Zebra's", "[noise] rock & roll 3.5 zebra's"),
        ("今天天气好。", "今天 天气 好"),
    ],
)
def test_typed_text_becomes_the_models_words(typed, words):
    assert Vocabulary(WORDS.split()).words(typed) == words.split()
