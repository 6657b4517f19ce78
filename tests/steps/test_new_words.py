"""Which words a list adds, and which known words it changes."""

import pytest

from kaldi_ext.lexicon.pronouncer import Pronouncer
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.steps.adapt_lm.new_words import NewWords
from kaldi_ext.steps.adapt_lm.typed_files import read_word_list
from kaldi_ext.text.normaliser import Normaliser

KNOWN = "a and c channel dot four hash hundred net no number oh one plus sharp star t"


class PlainPositions:
    def sounds(self, phones):
        return tuple(phones)


@pytest.mark.parametrize(
    ("line", "added"),
    [
        (".NET = dot net", {".net": "dot net"}),
        ('".NET"', {".net": "dot net"}),
        ("C++", {"c++": "c plus plus"}),
        ("C#  # a comment", {"c#": "c sharp"}),
        ("A&T", {"a&t": "a and t"}),
        ("A* = a star", {"a*": "a star"}),
        ("No. = number", {"no.": "number"}),
        ("& = plus", {"&": "plus"}),
        ("401 = four oh one", {"401": "four oh one"}),
        ("#1 = hash one", {"number_one": "hash one"}),
        ("Channel 4 = channel four", {}),
        ("net = dot", {"net": "dot"}),
    ],
)
def test_a_word_with_signs_changes_no_other_word(line, added, tmp_path):
    words = KNOWN.split()
    lexicon = {word: [(number,)] for number, word in enumerate(words)}  # one phone each
    new = NewWords(Pronouncer(lexicon, PlainPositions(), "en"), set())
    (tmp_path / "words.txt").write_text(line)
    new.add_names(read_word_list(tmp_path / "words.txt", ReadingOptions()), 3)
    likeliest = {word: new.likeliest(word) for word in new.pronunciations}
    assert {word: " ".join(words[n] for n in way) for word, way in likeliest.items()} == added
    if ".net" in added:
        assert len(new.pronunciations[".net"]) == 1


def test_a_phrase_has_the_models_word_with_signs_and_is_otherwise_read_out(tmp_path):
    (tmp_path / "phrases.txt").write_text("C# and .NET\nC++\n")
    normaliser = Normaliser([*KNOWN.split(), "c#", ".net"], "en")
    phrases = read_phrases(tmp_path / "phrases.txt", normaliser, ReadingOptions())
    assert phrases == [("c#", "and", ".net"), ("c", "plus", "plus")]
