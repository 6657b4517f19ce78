"""Word error rates mean what they say: word tables, filters, the sweep, and caveats."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import read_jobs, scale_acoustic_costs, word_error_rate, write_script

import kaldi_ext as kx
from kaldi_ext.formats.text import read_symbols, read_word_lists, write_lines

DECODE = "exp/tri1/decode_dev"
RESCORE = f"rescore data/lang data/dev {DECODE} exp/tri1/new"
COMPARE = f"compare data/lang data/dev {DECODE}"
ONE_SETTING = "--min-lmwt 12 --max-lmwt 12 --word-ins-penalty 0"


def wer(*options):
    return kx.compare("data/lang", "data/dev", [DECODE], *options)[0].wer


def change_words(change):
    text = read_word_lists("data/dev/text")
    write_lines("data/dev/text", (" ".join([key, *change(text[key])]) for key in text))


def insert_word(before):
    """Renumber the word table as prepare_lang.sh would with one more word."""
    words = list(read_symbols("data/lang/words.txt").values())
    words.insert(words.index(before), "newcomer")
    write_lines("data/lang/words.txt", (f"{word} {number}" for number, word in enumerate(words)))


@pytest.mark.parametrize(
    "change",
    [
        lambda words: map(str.upper, words),
        lambda words: [words[0].title(), *words[1:]],
        lambda words: [*words[:-1], words[-1] + "."],
    ],
    ids=["upper case", "capitals", "full stops"],
)
def test_references_that_are_written_otherwise_score_the_same(change, recipe, run):
    expected = wer()
    change_words(change)
    assert "are written otherwise in data/lang/words.txt" in run(RESCORE).err
    assert wer() == expected
    assert word_error_rate("exp/tri1/new") == round(expected, 2)


def test_a_rare_difference_in_case_stays_an_error_as_in_kaldi(recipe, run):
    expected = wer()
    text = Path("data/dev/text").read_text()
    Path("data/dev/text").write_text(text.replace(" please ", " Please ", 4))
    assert "such as please for Please: they count as errors" in run(COMPARE).err
    assert wer() > expected


def test_references_in_other_words_are_named_in_the_table(recipe, run):
    change_words(lambda words: [f"{word}qx" for word in words])
    assert "data/lang/words.txt lacks 100% of the words in data/dev/text" in run(COMPARE).out


@pytest.mark.parametrize("before", ["a", "please", "to"])
def test_a_word_table_with_one_more_word_is_refused(before, recipe, fails):
    insert_word(before)
    write_script("local/score.sh", "true")
    for command in COMPARE, RESCORE, f"{RESCORE} --local-score false":
        assert "data/lang/words.txt numbers words otherwise" in fails(command)
    assert not Path("exp/tri1/new").exists()


def test_the_graphs_table_shows_even_one_wrong_word(recipe, run, fails):
    Path("exp/tri1/graph").mkdir()
    table = Path(shutil.copy("data/lang/words.txt", "exp/tri1/graph")).read_text()
    run(COMPARE)
    Path("data/lang/words.txt").write_text(table.replace("\nplease ", "\npleas "))
    assert "otherwise than exp/tri1/graph/words.txt" in fails(COMPARE)


def test_the_recipes_word_filters_apply(recipe, run, fails):
    expected = wer()
    change_words(lambda words: ["[noise]", *words])
    assert wer() > expected + 5
    write_script("local/wer_output_filter", r"sed 's/\[noise\]//' | tr a-z A-Z | sort -r")
    run(RESCORE)
    assert wer() == expected
    assert word_error_rate("exp/tri1/new") == round(expected, 2)
    assert " PLEASE " in Path("exp/tri1/new/scoring_kaldi/penalty_0.0/12.txt").read_text()
    write_script("local/wer_hyp_filter", "cut -d ' ' -f 1")
    assert wer() == 100
    write_script("local/wer_ref_filter", "echo no such tool >&2; exit 3")
    assert "local/wer_ref_filter failed with status 3: no such tool" in fails(COMPARE)


@pytest.mark.parametrize("factor", [2, 0.2])
def test_a_sweep_whose_end_is_best_is_widened(factor, recipe, run):
    scale_acoustic_costs(DECODE, factor)
    narrow = wer(kx.CompareOptions(min_lmwt=7, max_lmwt=17))
    row = kx.compare("data/lang", "data/dev", [DECODE])[0]
    assert row.wer < narrow
    assert not 7 <= row.lm_weight <= 17
    assert "at the end of the sweep" in run(f"{RESCORE} --old-acoustic-share 1").out
    best = Path(f"exp/tri1/new/wer_{row.lm_weight}_{row.word_penalty}")
    assert f"%WER {row.wer:.2f} " in best.read_text()
    assert word_error_rate("exp/tri1/new") == round(row.wer, 2)


def test_an_end_that_the_user_set_stays_and_is_named(recipe, run):
    scale_acoustic_costs(DECODE, 4)
    (row,) = json.loads(run(f"{COMPARE} --max-lmwt 17 --json true").out)
    assert row["lm_weight"] == 17
    assert "best at LM weight 17, the end of the sweep" in row["caveats"][0]
    assert (kx.CompareOptions().min_lmwt, kx.CompareOptions().max_lmwt) == (7, 17)


def test_the_end_of_the_recipes_own_sweep_is_named(recipe, run):
    write_script("local/score.sh", 'for w in 8 9; do echo "%WER $((20 - w)).0" >$3/wer_$w; done')
    assert "best at LM weight 9, the end of the sweep" in run(RESCORE).err
    run(RESCORE)
    assert not Path("exp/tri1/new/.backup").exists()


@pytest.mark.parametrize(("rates", "end"), [("9 8 8", 9), ("8 8 9", 7), ("8 8 8", None)])
def test_an_end_that_ties_for_best_is_named(rates, end, recipe, run):
    lines = (f'echo "%WER {r}.0" >$3/wer_{w}' for w, r in enumerate(rates.split(), 7))
    write_script("local/score.sh", "; ".join(lines))
    named = re.findall(r"best at LM weight (\d+), the end of the sweep", run(RESCORE).err)
    assert named == ([str(end)] if end else [])


def test_self_adaptation_finds_its_labels_within_the_sweep(recipe, run):
    costs = []
    for sweep in "", "--min-lmwt 11 --max-lmwt 13", "--min-lmwt 40 --max-lmwt 50":
        run(f"{RESCORE} --self-adapt true {sweep}")
        lattices = read_jobs("exp/tri1/new", "lat.*.gz", kx.LATTICE).values()
        costs.append(np.concatenate([lattice.acoustic_cost for lattice in lattices]))
    assert np.array_equal(costs[0], costs[1])
    assert not np.array_equal(costs[0], costs[2])


def test_a_table_says_what_flatters_it(recipe, run):
    assert "flatters" not in run(f"{COMPARE} {ONE_SETTING} --dev-data data/test").out
    printed = run(f"{COMPARE} {ONE_SETTING} --dev-data data/dev --report report.html").out
    caveat = "98 of these utterances are in data/dev too, which flatters all rows"
    assert caveat in printed
    assert caveat in Path("report.html").read_text()
    Path(DECODE, "num_jobs").write_text("1\n")
    assert re.search(r"has no lattice for \d+ utterances", run(f"{COMPARE} {ONE_SETTING}").out)


def test_on_an4_the_sweep_goes_on_to_the_best_weight(shared, monkeypatch):
    monkeypatch.chdir(shared / "an4")
    (row,) = kx.compare("data/lang", "data/test", ["exp/tri2/decode_test"])
    assert (round(row.wer, 2), row.lm_weight) == (8.54, 21)


def test_on_an4_a_tie_is_named_only_at_an_end_that_the_user_set(shared, monkeypatch):
    """tri2 has its fewest errors up to 17 at 15, 16 and 17, and tri3 the same from 19 to 27."""
    monkeypatch.chdir(shared / "an4")
    options = kx.CompareOptions(max_lmwt=17)
    (row,) = kx.compare("data/lang", "data/test", ["exp/tri2/decode_test"], options)
    assert (round(row.wer, 2), row.lm_weight) == (9.57, 17)
    assert "best at LM weight 17, the end of the sweep" in " ".join(row.caveats)
    assert not kx.compare("data/lang", "data/test", ["exp/tri3/decode_test"])[0].caveats
