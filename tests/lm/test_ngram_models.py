"""Estimating, mixing and storing n-grams, against the formulas as printed."""

import itertools
import math
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from openfst_types import OPENFST_TYPES

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.arpa import write_arpa
from kaldi_ext.formats.fst import check_fst, read_fst, read_output_symbols
from kaldi_ext.formats.ngram_fst import expand_ngram_fst, read_ngram_fst, write_ngram_fst
from kaldi_ext.lm.grammar import WordTable, grammar_of, ngrams_of_grammar
from kaldi_ext.lm.interpolation import Phrase, add_phrases, cross_validated_weight, interpolate
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams

WORDS = list("abcdefg")


def sentences(seed, count, words=WORDS, skew=1.5):
    random = np.random.default_rng(seed)
    probs = 1 / np.arange(1, len(words) + 1) ** skew
    sizes = random.integers(1, 6, count)
    return [random.choice(words, size, p=probs / probs.sum()).tolist() for size in sizes]


def model_of(seed, order=3, count=40, **options):
    return estimate_ngrams(Tokens.of(sentences(seed, count), [*WORDS, "new"]), order, **options)


def every_row(model, length):
    """The boundary may begin a history, and end an n-gram."""
    rows = np.array([*itertools.product(range(len(model.words)), repeat=length)], np.int32)
    return rows[(rows[:, 1:-1] != 0).all(axis=1)]


def assert_normalised(model):
    for length in range(1, model.order + 1):
        probs = model.probabilities(every_row(model, length)).reshape(-1, len(model.words))
        assert probs.min() >= 0
        np.testing.assert_allclose(probs.sum(axis=1), 1, atol=1e-6)


def assert_same(first, second):
    rows = every_row(first, first.order)
    np.testing.assert_allclose(first.probabilities(rows), second.probabilities(rows), rtol=1e-4)


def chen_and_goodman(text, order, vocabulary_size):
    """Their interpolated modified Kneser-Ney, with dictionaries."""
    padded = [["<s>", *sentence, "</s>"] for sentence in text]
    seen = Counter(
        tuple(row[end - length : end])
        for row in padded
        for length in range(1, order + 1)
        for end in range(max(length, 2), len(row) + 1)
    )
    extended = Counter(ngram[1:] for ngram in seen)
    counts = {g: n if len(g) == order or g[0] == "<s>" else extended[g] for g, n in seen.items()}

    @cache
    def discount(length, count):
        n = Counter(c for ngram, c in counts.items() if len(ngram) == length)
        k = min(count, 3)
        return k and k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k]

    @cache
    def after(history):
        return {ngram[-1]: count for ngram, count in counts.items() if ngram[:-1] == history}

    def probability(history, word):
        lower = probability(history[1:], word) if history else 1 / vocabulary_size
        if not after(history):
            return lower
        length, count = len(history) + 1, after(history).get(word, 0)
        freed = sum(discount(length, other) for other in after(history).values())
        return (count - discount(length, count) + freed * lower) / sum(after(history).values())

    return probability


def test_the_estimator_agrees_with_chen_and_goodman():
    words = [f"w{number}" for number in range(300)]
    text = sentences(0, 600, words, 1.1)
    tokens = Tokens.of(text, words)
    reference = chen_and_goodman(text, 3, len(tokens.words))
    other = sentences(1, 30, words, 1.1)
    rows = [["<s>", *sentence, "</s>"] for sentence in other]
    expected = [
        reference(tuple(row[max(0, at - 2) : at]), row[at])
        for row in rows
        for at in range(1, len(row))
    ]
    probs = Tokens.of(other, words).probabilities(estimate_ngrams(tokens))
    np.testing.assert_allclose(probs, expected, rtol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("count", [1, 40])
def test_each_history_sums_to_one(order, count):
    assert_normalised(model_of(0, order, count))
    assert_normalised(model_of(0, order, count, covers_unseen=False))


def test_pruning_and_removing_keep_the_sums():
    pruned = model_of(0, max_ngrams=20)
    assert 10 < sum(np.count_nonzero(x.probs) for x in pruned.levels) - len(pruned.words) <= 20
    assert_normalised(pruned)
    fewer = model_of(0, 4).over(["<eps>", "g", "c", "a", "other"]).normalised()
    assert_normalised(fewer)
    assert fewer.levels[0].probs[-1] == 0


def test_a_mixture_is_linear_on_the_ngrams_of_either():
    base, own = model_of(0, 4), model_of(1, 2, 5, covers_unseen=False)
    mixed = interpolate(base, own, 0.3)
    assert_normalised(mixed)
    for rows in base.rows(4), own.rows(2):
        expected = 0.7 * base.probabilities(rows) + 0.3 * own.probabilities(rows)
        np.testing.assert_allclose(mixed.probabilities(rows), expected, rtol=1e-5)


def test_text_unlike_the_model_gets_more_weight():
    base = model_of(0, count=400)
    alike = Tokens.of(sentences(1, 30), base.words)
    unlike = Tokens.of(sentences(1, 30, WORDS[::-1]), base.words)
    assert cross_validated_weight(base, alike, 3) < 0.3
    assert cross_validated_weight(base, unlike, 3) > 0.7


def test_copies_of_a_text_do_not_raise_its_weight():
    base = model_of(0, count=400)
    copies = Tokens.of(sentences(1, 13) * 9, base.words)
    assert cross_validated_weight(base, copies, 3) < 0.3
    assert cross_validated_weight(base, copies, 3, trusts_repeats=True) > 0.7


def test_a_phrase_can_follow_any_history():
    base = model_of(0, covers_unseen=False)
    new, g = base.words.index("new"), base.words.index("g")
    model = add_phrases(base, [Phrase((new, g), 0.01, 0.2)])
    assert_normalised(model)
    rows = every_row(model, 3)
    assert model.probabilities(rows[rows[:, 2] == new]).min() > 1e-4
    assert model.probabilities(np.array([[new]])) == pytest.approx(0.01)
    assert model.probabilities(np.array([[0, new]])) == pytest.approx(0.2)
    assert model.probabilities(np.array([[1, new, g], [0, new, g], [new, g, 0]])).min() > 0.6


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_graphs_give_the_model_back(order, tmp_path):
    model = model_of(0, order, max_ngrams=60)
    write_ngram_fst(tmp_path / "Gr.fst", model)
    table = WordTable(read_output_symbols(tmp_path / "Gr.fst"))
    assert table.words == model.words
    assert_same(model, read_ngram_fst(tmp_path / "Gr.fst", table))
    assert_same(model, ngrams_of_grammar(grammar_of(model).fst, table))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_expanded_ngram_file_has_the_arcs_of_the_grammar(order, tmp_path):
    model = model_of(0, order, max_ngrams=60)
    write_ngram_fst(tmp_path / "Gr.fst", model)
    np.testing.assert_equal(expand_ngram_fst(tmp_path / "Gr.fst"), grammar_of(model).fst)


def test_a_damaged_ngram_file_is_refused_or_read(tmp_path):
    path = tmp_path / "Gr.fst"
    model = model_of(0, count=5)
    write_ngram_fst(path, model)
    whole = path.read_bytes()
    table = WordTable(dict(enumerate(model.words)))
    refused = 0
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at])
        with pytest.raises(KaldiExtError):
            check_fst(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            expand_ngram_fst(path)
            read_ngram_fst(path, table)
        except KaldiExtError:
            refused += 1
    assert refused > 50


def test_arpa_holds_the_probabilities(tmp_path):
    model = estimate_ngrams(Tokens.of([["a"]]), 2)
    write_arpa(tmp_path / "lm.arpa", model)
    half, most = f"{math.log10(0.5):.7g}", f"{math.log10(0.75):.7g}"
    assert (tmp_path / "lm.arpa").read_text().split("\n") == [
        *("\\data\\", "ngram 1=3", "ngram 2=2", "", "\\1-grams:"),
        *(f"-99\t<s>\t{half}", f"{half}\t</s>", f"{half}\ta\t{half}", "", "\\2-grams:"),
        *(f"{most}\t<s> a", f"{most}\ta </s>", "", "\\end\\", ""),
    ]


def test_kaldi_and_openfst_read_the_same_model(kaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = model_of(0, 4, max_ngrams=80)
    write_arpa(Path("lm.arpa"), model)
    write_ngram_fst(Path("Gr.fst"), model)
    symbols = dict(enumerate([*model.words, "#0", "<s>", "</s>"]))
    Path("words.txt").write_text("".join(f"{word} {n}\n" for n, word in symbols.items()))
    kaldi("arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa G.fst")
    kaldi(f"{OPENFST_TYPES} fstconvert --fst_type=vector Gr.fst plain.fst")
    np.testing.assert_equal(expand_ngram_fst(Path("Gr.fst")), read_fst(Path("plain.fst")))
    for name in "G.fst", "plain.fst":
        assert_same(model, ngrams_of_grammar(read_fst(Path(name)), WordTable(symbols)))
