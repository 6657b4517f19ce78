"""Recipes that Kaldi takes: in a code page, in Chinese, without a tree, or with other models."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import read_archive, read_jobs, word_error_rate, write_archive, write_script
from kaldialign import edit_distance

import kaldi_ext as kx
from kaldi_ext.formats.fst import write_const_fst
from kaldi_ext.formats.text import read_symbols, read_word_lists, write_lines
from kaldi_ext.formats.transitions import read_transitions, write_transitions
from kaldi_ext.lattice.phones import check_graph_hmms
from kaldi_ext.types.fst import Arcs, Fst

pytestmark = pytest.mark.usefixtures("recipe")
DECODE = "exp/tri1/decode_dev"
ONE_SETTING = "--min-lmwt 12 --max-lmwt 12 --word-ins-penalty 0"
RESCORE = f"rescore {ONE_SETTING} data/lang data/dev {DECODE}"
COMPARE = f"compare {ONE_SETTING} data/lang data/dev {DECODE}"
CER_SCORER = 'steps/score_kaldi.sh "$@"\nsteps/scoring/score_kaldi_cer.sh --stage 2 "$@"'


def row(run, options=""):
    return json.loads(run(f"{COMPARE} --json true {options}").out)[0]


def change_bytes(path, old, new):
    Path(path).write_bytes(Path(path).read_bytes().replace(old, new))


def test_lattices_need_no_tree_beside_them(run, fails, trained):
    shutil.copytree(trained("nrds"), "exp/nrds")
    for model in "tri1", "nrds":
        run(f"{RESCORE} exp/{model}/with")
    Path("exp/tri1/tree").unlink()
    for model in "tri1", "nrds":
        run(f"{RESCORE} exp/{model}/without")
        made = [Path(f"exp/{model}/{name}/lat.1.gz").read_bytes() for name in ("with", "without")]
        assert made[0] == made[1]
    assert "family: gmm" in run("info exp/tri1").out
    Path("exp/nrds/tree").unlink()
    assert "exp/nrds/tree is missing" in fails(f"{RESCORE} exp/nrds/neither")


def test_words_phones_and_ids_may_be_in_a_code_page(run, fails):
    expected = row(run)["wer"]
    old_key = max(read_word_lists("data/dev/text"), key=len)
    key = f"{old_key}\udce9"
    for name in "text", "utt2spk", "feats.scp":
        change_bytes(f"data/dev/{name}", f"{old_key} ".encode(), old_key.encode() + b"\xe9 ")
    for path in Path(DECODE).glob("lat.*.gz"):
        lattices = read_archive(path, kx.LATTICE).items()
        write_archive(path, kx.LATTICE, {key if k == old_key else k: v for k, v in lattices})
    for path, before in ("data/dev/text", b" "), ("data/lang/words.txt", b"\n"):
        change_bytes(path, before + b"please", before + b"pl\xe9ase\xa0\x85")
    for path in "data/lang/phones.txt", "exp/tri1/phones.txt":
        change_bytes(path, b"_B ", b"\xdf_B ")
    assert row(run, "--report report.html")["wer"] == expected
    write_script("local/wer_output_filter", "cat")
    run(f"{RESCORE} exp/tri1/new")
    assert word_error_rate("exp/tri1/new") == round(expected, 2)
    assert b" pl\xe9ase" in Path("exp/tri1/new/scoring_kaldi/penalty_0/12.txt").read_bytes()
    write_script("local/score.sh", "echo '%WER 1.0' >$3/wer_9")
    run(f"{RESCORE} exp/tri1/own")
    assert key in read_jobs("exp/tri1/own", "lat.*.gz", kx.LATTICE)

    change_bytes("data/dev/text", b"\xe9ase\xa0\x85", "éase".encode())
    assert "data/lang/words.txt is not UTF-8, and data/dev/text is" in fails(COMPARE)


def chinese(word):
    is_tag = word[0] in "<[!#"
    return word if is_tag else "".join(chr(0x4E00 + ord(letter)) for letter in word)


def write_chinese(between_words=" ", between_characters=""):
    """Each letter of the recipe becomes a Chinese character."""
    symbols = read_symbols("data/lang/words.txt")
    write_lines("data/lang/words.txt", (f"{chinese(w)} {n}" for n, w in symbols.items()))
    lines = []
    for key, words in read_word_lists("data/dev/text").items():
        spelled = (between_characters.join(chinese(word)) for word in words)
        lines.append(f"{key} {between_words.join(spelled)}")
    write_lines("data/dev/text", lines)


@pytest.fixture
def letter_error_rate(run):
    run(f"{RESCORE} exp/tri1/english --old-acoustic-share 1")
    heard = read_word_lists("exp/tri1/english/scoring_kaldi/penalty_0/12.txt")
    spoken = {key: list("".join(words)) for key, words in read_word_lists("data/dev/text").items()}
    errors = [edit_distance(spoken[key], list("".join(heard[key])))["total"] for key in spoken]
    return 100 * sum(errors) / sum(map(len, spoken.values()))


@pytest.mark.parametrize(
    ("spacing", "sign"),
    [
        (("", ""), lambda: None),
        ((" ", " "), lambda: None),
        ((" ", ""), lambda: write_script("local/score.sh", CER_SCORER)),
        ((" ", ""), lambda: write_script("local/score.sh", "cat $1/text | local/insert_blank.py")),
        ((" ", ""), lambda: Path(DECODE, "cer_9_0.0").touch()),
        ((" ", ""), lambda: Path(DECODE, "wer_9").write_text("%WER 1.00 [ 40 / 4000, 0 ins")),
    ],
    ids=["unsegmented", "characters", "aishell", "thchs30", "cer files", "CER in wer files"],
)
def test_a_chinese_recipe_is_scored_by_characters(spacing, sign, letter_error_rate, run):
    write_chinese(*spacing)
    sign()
    result = row(run)
    assert result["wer"] == pytest.approx(letter_error_rate)
    assert (result["unit"], len(result["caveats"])) == ("characters", 0)


def test_character_scores_are_written_and_named_as_such(letter_error_rate, run):
    write_chinese("")
    run(f"{RESCORE} exp/tri1/new --old-acoustic-share 1")
    assert f"%WER {letter_error_rate:.2f} " in Path("exp/tri1/new/cer_12_0").read_text()
    assert "cer_12_0" in Path("exp/tri1/new/scoring_kaldi/best_cer").read_text()
    printed = run(f"{COMPARE} --oracle true").out
    assert re.search(r"CER rests on \d+ characters", printed)
    assert "WER" not in printed
    write_script("local/character_tokenizer", "sed 's/ .*/ x/'")
    assert row(run)["words"] == len(read_word_lists("data/dev/text"))


def test_words_stay_the_unit_where_the_recipe_counts_them(letter_error_rate, run):
    expected = row(run)["wer"]
    write_script("local/score.sh", CER_SCORER)
    assert row(run)["wer"] == expected
    write_script("local/score.sh", 'steps/scoring/score_kaldi_cer.sh "$@"')
    assert row(run)["wer"] == pytest.approx(letter_error_rate)
    assert row(run, "--score-by words")["wer"] == expected
    write_chinese()
    write_script("local/score.sh", 'steps/score_kaldi.sh "$@"\n# steps/scoring/score_kaldi_cer.sh')
    assert row(run)["wer"] == expected


@pytest.mark.parametrize(("family", "rest"), [("nnet1", b""), ("nnet2", b"<Nnet> <NumComponents>")])
def test_older_networks_are_not_called_gmms(family, rest, run, fails):
    shutil.copytree("exp/tri1", "exp/dnn")
    model = Path("exp/dnn/final.mdl")
    write_transitions(model, read_transitions(model))
    model.write_bytes(model.read_bytes() + rest)
    Path("exp/dnn/final.nnet").write_text("<Nnet> </Nnet>")
    assert run("info exp/dnn").out.startswith(f"family: {family}\npdfs: ")
    assert f"exp/dnn has an {family} neural network" in fails(f"{RESCORE} exp/dnn/new")
    run(f"rescore {ONE_SETTING} data/lang data/dev exp/dnn/decode_dev exp/tri1/new")
    assert word_error_rate("exp/tri1/new") == round(row(run)["wer"], 2)


@pytest.mark.parametrize("binary", [True, False])
def test_sound_files_of_kaldi_are_named_for_what_they_are(binary, run, fails):
    kx.write_array_file("final.occs", np.array([2.0, 3.5]), binary)
    kx.write_array_file("final.mat", np.ones((2, 3)), binary)
    assert run("info final.occs").out == "kind: vector\ndimension: 2\nsum: 5.5\n"
    assert run("info final.mat").out == "kind: matrix\nrows: 2\ncolumns: 3\n"
    assert "one vector of counts" in fails("est-soft-tying exp/tri1/final.mdl final.occs out")
    assert "one vector of counts" in fails("sum-accs out final.occs")


def test_archives_are_named_for_what_they_hold(run):
    assert "kind: archive of alignments\n" in run("info exp/tri1_ali/ali.1.gz").out
    count = len(read_archive(f"{DECODE}/lat.1.gz", kx.LATTICE))
    assert run(f"info {DECODE}/lat.1.gz").out == f"kind: archive of lattices\nentries: {count}\n"


def test_a_tool_takes_a_model_for_its_directory(run, fails):
    run("compute-feats data/few_dev exp/tri1/final.mdl ark:feats")
    run("compute-posteriors exp/tri1 ark:feats ark:by_directory")
    run("compute-posteriors exp/tri1/final.mdl ark:feats ark:by_model")
    assert Path("by_model").read_bytes() == Path("by_directory").read_bytes()
    for command in "compute-posteriors exp/tri1/tree ark:feats ark:out", f"{COMPARE} exp/tri1/tree":
        assert "exp/tri1/tree is a file, and a directory is needed" in fails(command)


def test_alignments_that_lost_their_lda_matrix_name_it(fails):
    """As combine_ali_dirs.sh leaves them. Here the dimensions agree, so the sibling tells."""
    shutil.copytree("exp/tri1_ali", "exp/lda")
    kx.write_array_file("exp/lda/final.mat", np.ones((39, 117)))
    message = fails("train-nrds data/train data/lang exp/tri1_ali exp/new")
    assert "exp/tri1_ali/final.mat is missing: the model is that of exp/lda" in message


def test_a_dimension_that_deltas_cannot_give_names_the_lda_matrix(fails):
    transitions, gmm = kx.read_model("exp/tri1_ali/final.mdl")
    ones = np.ones((len(gmm.weights), 40))
    wider = kx.Gmm.from_moments(gmm.offsets, gmm.weights, ones, ones)
    kx.write_model("exp/tri1_ali/final.mdl", transitions, wider)
    Path("exp/tri1_ali/delta_opts").unlink(missing_ok=True)
    message = fails("train-nrds data/train data/lang exp/tri1_ali exp/new")
    assert "exp/tri1_ali/final.mat is missing: deltas cannot give the model's 40" in message


@pytest.mark.parametrize("shift", [2, 10_000])
def test_a_graph_of_another_model_is_refused_before_the_search(shift, fails, monkeypatch):
    """The graph is one utterance's alignment. With other transition-ids it is another model's."""
    alignment = next(iter(read_archive("exp/tri1_ali/ali.1.gz", kx.ALIGNMENT).values()))
    states = np.arange(len(alignment))
    transitions = read_transitions("exp/tri1/final.mdl")

    def graph_of(labels):
        arcs = Arcs(states, labels, 0 * states, 0.0 * states, states + 1)
        return Fst.of_arcs(0, np.zeros(len(states) + 1), arcs)

    check_graph_hmms(graph_of(alignment), transitions)
    graph_dir = Path(shutil.copytree("data/lang", "graph"))
    write_const_fst(graph_dir / "HCLG.fst", graph_of(alignment + shift))
    write_lines(graph_dir / "num_pdfs", [str(transitions.num_pdfs)])
    write_script("bin/latgen-faster-mapped-parallel", "exit 1")
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=":")
    assert "graph was not made for exp/tri1: HCLG.fst" in fails(
        "decode graph data/dev exp/tri1/new"
    )
