import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import matplotlib
import pytest
from factories import write_script

import kaldi_ext as kx
from kaldi_ext.formats.text import read_word_lists
from kaldi_ext.methods.soft_tying.enrolment import NU_GRID
from kaldi_ext.report.comparison import curve_figure
from kaldi_ext.report.word_errors import marked_errors
from kaldi_ext.scoring.significance import matched_pairs_test, segment_differences

pytestmark = pytest.mark.usefixtures("jobs_in_process")

SETTING = {"min_lmwt": 12, "max_lmwt": 12, "word_ins_penalty": "0.0"}
DECODES = ["exp/tri1/decode_dev", "exp/discrete/decode_dev"]


@pytest.fixture
def rows(recipe, trained):
    """Two systems at one setting, with their transcripts in `0.txt` and `1.txt`."""
    shutil.copytree(trained("discrete"), "exp/discrete")
    for number, out in enumerate(["exp/tri1/again", DECODES[1]]):
        kx.rescore("data/lang", "data/dev", DECODES[0], out, kx.RescoreOptions(**SETTING))
        shutil.copy(f"{out}/scoring_kaldi/penalty_0.0/12.txt", f"{number}.txt")
    return kx.compare("data/lang", "data/dev", DECODES, kx.CompareOptions(**SETTING))


def test_segments_end_at_two_words_that_both_got_right():
    reference = list("abcdefgh")
    assert segment_differences(reference, list("xbcdefgyh"), list("abcxefgh")) == [1, -1, 1]
    assert segment_differences(reference, list("xbcdefgh"), list("abxxefgh")) == [-1]
    assert matched_pairs_test([0, 0]) == (0, 1)
    assert matched_pairs_test([1, 1, 2, 0]) == pytest.approx((2.449, 0.0143), abs=1e-3)


def test_the_bootstrap_agrees_with_compute_wer_bootci(kaldi, rows):
    said = kaldi("compute-wer-bootci --mode=all ark:data/dev/text ark:0.txt ark:1.txt").decode()
    intervals = re.findall(r"\[ *([\d.]+), *([\d.]+) *\]", said)
    for row, interval in zip(rows, intervals, strict=True):
        assert row.interval == pytest.approx(tuple(map(float, interval)), abs=0.3)
    assert rows[1].probability_of_improvement == pytest.approx(
        float(said.split()[-1]) / 100, abs=0.02
    )


def oracle_wer():
    (row,) = kx.compare("data/lang", "data/dev", DECODES[:1], kx.CompareOptions(oracle=True))
    return row.oracle_wer


def test_the_oracle_agrees_with_lattice_oracle(recipe, kaldi):
    said = kaldi(
        f"gunzip -c {DECODES[0]}/lat.*.gz | lattice-oracle ark:-"
        " 'ark:sym2int.pl -f 2- data/lang/words.txt data/dev/text |' ark:/dev/null 2>&1"
    )
    errors, words = map(int, re.search(rb"Overall %WER \S+ \[ (\d+) / (\d+)", said).groups())
    assert oracle_wer() == 100 * errors / words


def test_the_oracle_is_a_column_on_request(recipe, run):
    inputs = f"data/lang data/dev {DECODES[0]}"
    assert "oracle" not in run(f"compare {inputs}").out
    header, row = map(str.split, run(f"compare --oracle true {inputs}").out.splitlines()[:2])
    assert header[1:3] == ["oracle", "WER"]
    assert float(row[1]) == round(oracle_wer(), 2) < float(row[2])


def test_the_oracle_counts_missing_lattices_and_filtered_words(recipe):
    plain = oracle_wer()
    write_script("local/wer_output_filter", "tr a-zA-Z A-Za-z")
    assert oracle_wer() == plain
    Path("local/wer_output_filter").unlink()

    num_words = sum(map(len, read_word_lists("data/dev/text").values()))
    with open("data/dev/text", "a") as text:
        text.write("unheard please please\n")
    assert oracle_wer() == pytest.approx((plain * num_words + 200) / (num_words + 2))

    write_script("local/wer_hyp_filter", "cut -d ' ' -f 1")
    assert oracle_wer() == 100
    write_script("local/wer_hyp_filter", "awk 'NF > 2'")
    with pytest.raises(kx.KaldiExtError, match="drops every line of a single word"):
        oracle_wer()


@pytest.mark.skipif(not shutil.which("sctk"), reason="Debian's sctk is not installed")
def test_the_paired_test_agrees_with_sc_stats(rows):
    tables = [read_word_lists(name) for name in ("data/dev/text", "0.txt", "1.txt")]
    for name, table in zip(["ref", "a", "b"], tables, strict=True):
        Path(name).write_text(
            "".join(f"{' '.join(table[k])} (s_{n})\n" for n, k in enumerate(tables[0]))
        )
    command = (
        "for s in a b; do sctk sclite -r ref -h $s trn $s -i spu_id -o sgml; done;"
        " cat a.sgml b.sgml | sctk sc_stats -p -t mapsswe -v -n out"
    )
    subprocess.run(command, shell=True, check=True, capture_output=True)
    report = Path("out.stats.mapsswe").read_text("latin-1")
    differences = [d for key in tables[0] for d in segment_differences(*(t[key] for t in tables))]
    z, p_value = matched_pairs_test(differences)
    assert p_value == pytest.approx(rows[1].p_value)
    assert len(differences) == pytest.approx(int(re.search(r"# segs: *(\d+)", report)[1]), rel=0.03)
    assert z == pytest.approx(float(re.search(r"Z Stat: *(-?[\d.]+)", report)[1]), abs=0.1)


def test_settings_come_from_dev(recipe, run):
    on_dev = kx.compare("data/lang", "data/dev", ["exp/tri1/decode_dev"])[0]
    printed = run(
        "compare --json true --dev-data data/dev data/lang data/test"
        " exp/tri1/decode_test exp/tri1/decode_test"
    )
    first, second = json.loads(printed.out)
    assert (first["lm_weight"], first["word_penalty"], first["dev_wer"]) == (
        on_dev.lm_weight,
        on_dev.word_penalty,
        on_dev.wer,
    )
    assert (second["p_value"], second["verdict"]) == (1, "not significant")


def test_the_report_is_self_contained_and_text_stays_text(recipe, trained, run):
    for name in "nrds", "mixture":
        shutil.copytree(trained(name), f"exp/<{name}>")
        run(f"rescore data/lang data/dev exp/tri1/decode_dev exp/<{name}>/decode")
    for name, addition in ("text", " <script>alert(1)</script>\n"), ("utt2spk", "<b>\n"):
        Path("data/dev", name).write_text(
            Path("data/dev", name).read_text().replace("\n", addition)
        )
    run(
        "compare --report report.html data/lang data/dev exp/tri1/decode_dev"
        " exp/<nrds>/decode exp/<mixture>/decode"
    )
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(Path("report.html").read_text())
    assert {"script", "b", "nrds", "link"}.isdisjoint(name for name, _ in tags)
    sources = [
        value for _, attributes in tags for name, value in attributes if name in ("src", "href")
    ]
    assert len(sources) >= 4
    assert all(source.startswith("data:image/png") for source in sources)
    for expected in (
        "<script>alert(1)</script>",
        "vm<b>",
        "Who shares data with whom",
        "Tied weights",
    ):
        assert expected in "".join(texts)


@pytest.mark.parametrize(
    ("spoken", "heard", "marked"),
    [
        ("a b c", "a <i> c", "a <mark>&lt;i&gt;</mark> c"),
        ("a <b> c&", "a c&", "a <del>&lt;b&gt;</del> c&amp;"),
        ("", "a", "<mark>a</mark>"),
        ("a", "", "<del>a</del>"),
        ("", "", ""),
    ],
)
def test_the_report_marks_each_error(spoken, heard, marked):
    assert marked_errors(spoken.split(), heard.split()) == marked


@pytest.mark.parametrize(
    "nus",
    [NU_GRID, [20 * 2**power for power in range(13)], [20 / 2**power for power in range(11)]],
    ids=["adapt", "rising", "falling"],
)
def test_the_labels_of_nu_do_not_overlap(nus):
    with matplotlib.rc_context({"font.size": 9}):
        figure = curve_figure("fit", "nu", [(nu, 0.0) for nu in sorted(nus)])
        figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))
