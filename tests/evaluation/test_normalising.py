"""Scoring a model that writes as people type."""

import pytest

from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.evaluation.normalising import with_open_vocabulary
from kaldi_ext.scoring.wer import sentence_errors


def scored(text, written, language="en"):
    words = [TimedWord(word, n, n + 1) for n, word in enumerate(written.split())]
    return with_open_vocabulary([text], [words], language)[0]


@pytest.mark.parametrize(
    ("text", "written", "errors", "words"),
    [
        ("MISTER LEE'S WELL KNOWN", "Mr. Lee\u2019s well-known!", 0, 4),
        ("I DON'T KNOW", '"I don\u2019t know."', 0, 3),
        ("I DO NOT KNOW", "I don't know.", 2, 4),
        ("IN NINETEEN OH FIVE", "In 1905,", 0, 4),
        ("IN NINETEEN OH FIVE", "In 1906,", 1, 4),
        ("In 1905.", "IN NINETEEN OH FIVE", 0, 4),
        ("ONE HUNDRED AND FIVE", "106", 1, 4),
        ("It is 21.", "it is 21", 0, 4),
        ("FIVE DOLLARS ON THE THIRD", "$5 on the 3rd", 0, 5),
        ("yes [cough] sir", "Yes ... sir. [Music]", 0, 2),
        ("yes sir", "", 2, 2),
        ("今天好", "今天好。", 0, 3),
    ],
)
def test_only_what_was_misrecognised_is_an_error(text, written, errors, words):
    spoken, heard, spans = scored(text, written)
    counts = sentence_errors(spoken, heard)
    assert (counts.errors, counts.words, len(spans)) == (errors, words, len(heard))


def test_the_words_of_a_number_share_its_time():
    assert scored("at twenty one now", "At 21 now").spans == [(0, 1), (1, 1.5), (1.5, 2), (2, 3)]


def test_digits_in_an_unknown_language_get_a_warning(caplog):
    assert scored("sieben", "7", language="").heard == ("7",)
    assert "give --language" in caplog.text
