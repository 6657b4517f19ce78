"""A missing or mismatched input gives one line, a non-zero exit, and no model."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import TRAINING, change_first_features, read_archive, word_error_rate, write_archive

import kaldi_ext as kx
from kaldi_ext.cli.main import main
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.types.tree import Leaf

NRDS = "train-nrds --num-leaves 0 --max-neighbours 2"
DEV = "rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/new"


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def change_alignments(change):
    for path in Path("exp/tri1_ali").glob("ali.*.gz"):
        write_archive(
            path,
            kx.ALIGNMENT,
            [change(*entry) for entry in read_archive(path, kx.ALIGNMENT).items()],
        )


DAMAGE = {
    "ali.2.gz is missing": lambda: Path("exp/tri1_ali/ali.2.gz").unlink(),
    "final.mdl: cut short": lambda: Path("exp/tri1_ali/final.mdl").write_bytes(
        Path("exp/tri1/final.mdl").read_bytes()[:-9]
    ),
    "cmvn.scp: No such file": lambda: Path("data/train/cmvn.scp").unlink(),
    "cmvn.scp: key vm: is missing": lambda: edit("data/train/cmvn.scp", "vm ", "xx "),
    "phones.txt differ": lambda: edit("exp/tri1_ali/phones.txt", "AA_B", "XX_B"),
    "final.mat is missing": lambda: kx.write_array_file("exp/tri1_ali/full.mat", np.eye(39)),
    "trans.1 is missing": lambda: shutil.copy("exp/tri1/final.mdl", "exp/tri1_ali/final.alimdl"),
    "26 dimensions and the model has 39": lambda: Path("exp/tri1_ali/delta_opts").write_text(
        "--delta-order=1"
    ),
    "--reverse is not supported": lambda: Path("exp/tri1_ali/cmvn_opts").write_text(
        "--reverse=true"
    ),
    "0 utterances done, 2": lambda: change_alignments(lambda key, ids: (f"x{key}", ids)),
    "of wrong length": lambda: change_alignments(lambda key, ids: (key, ids[:-1])),
    "transition-ids outside": lambda: change_alignments(lambda key, ids: (key, ids + 100_000)),
    "hold a NaN": lambda: change_first_features("data/train", lambda frames: frames * np.nan),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_training_on_damaged_inputs(message, recipe, fails):
    DAMAGE[message]()
    assert message in fails(NRDS, *TRAINING, "exp/new")
    assert {path.name for path in Path("exp/new").glob("*")} <= {"log", ".kaldi-ext.work"}


def test_parts_of_different_systems_with_all_ids_in_range(recipe, trained, fails):
    refined = shutil.copytree(trained("refined"), "exp/refined")
    shutil.copy("exp/tri1_ali/ali.1.gz", refined)
    assert "another system" in fails(NRDS, "data/train", "data/lang", refined, "exp/new")
    shutil.copytree("exp/tri1/decode_dev", "exp/refined/decode_dev")
    assert "another system" in fails(
        "rescore data/lang data/dev exp/refined/decode_dev exp/refined/new"
    )
    tree = kx.read_tree("exp/tri1/tree")
    kx.write_tree("exp/tri1_ali/tree", tree.grafted({10: [Leaf(100)], 100: [Leaf(10)]}))
    assert "different systems" in fails(NRDS, *TRAINING, "exp/new")


def test_a_sat_model_needs_its_transforms(recipe, fails):
    assert "decode_dev/trans.1 is missing" in fails(
        "rescore data/lang data/dev exp/tri1/decode_dev exp/sat/new"
    )
    Path("exp/sat/decode_dev/trans.2").unlink()
    assert "trans.2 is missing" in fails(
        "rescore data/lang data/dev exp/sat/decode_dev exp/sat/new"
    )


def test_skipped_lattices_are_counted_and_scored_as_errors(recipe, run):
    run(DEV)
    before = word_error_rate("exp/tri1/new")
    change_first_features("data/dev", lambda frames: frames[:-1])
    lines = Path("data/dev/feats.scp").read_text().splitlines(True)
    Path("data/dev/feats.scp").write_text("".join(lines[:1] + lines[11:]))
    assert "10 missing, 1 of wrong length" in run(DEV).err
    assert word_error_rate("exp/tri1/new") > before + 5


def test_a_pdf_without_frames_keeps_its_parameters(recipe, run):
    assert (
        "1 pdfs have no frames and keep their parameters: [1]"
        in run(NRDS, *TRAINING, "exp/new").err
    )
    old, new = (ModelDir(d).gmm.select(np.array([1])) for d in ("exp/tri1", "exp/new"))
    np.testing.assert_allclose(new.coefficients, old.coefficients, 1e-6)


def test_an_output_that_is_an_input_is_refused(recipe, fails):
    Path("alias").symlink_to("exp/tri1_ali")
    assert "is an input" in fails(NRDS, *TRAINING, "alias")
    assert "is an input" in fails(
        "rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/decode_dev/"
    )
    Path("exp/tri1_ali/final.mdl").unlink()
    Path("exp/tri1_ali/final.mdl").symlink_to("../tri1/final.mdl")
    assert "links into" in fails(NRDS, *TRAINING, "exp/tri1")


def test_a_newer_format_is_refused(recipe, fails):
    Path("exp/tri1/kaldi_ext.json").write_text(json.dumps({"format_version": 2}))
    assert "format version is 2" in fails(DEV)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train-nrds --folds 1", "--folds is 1, and must be at least 2"),
        ("train-nrds --sharing some", "'some' is not one of"),
        ("train-nrds --beam 4", "No such option"),
        ("train-nrds --cmd no-such.pl", "no-such.pl is not on the PATH"),
        ("train-soft-tying --nu nan", "finite"),
        ("train-soft-tying --distance euclidean", "is for --family discrete"),
        ("train-tied-mixture --num-gaussians 100000", "larger than the data"),
        ("train-tied-mixture --codebook kmeans --num-gaussians 100000", "larger than the data"),
    ],
)
def test_bad_options(line, message, recipe, fails):
    assert message in fails(line, *TRAINING, "exp/new")


def test_the_command_line_beats_the_config_file(recipe, run):
    Path("conf").write_text("min_lmwt=9\nmax_lmwt=9 # shell style\n--word-ins-penalty=0.5\n")
    run(f"{DEV} --max-lmwt 10 --config conf")
    assert sorted(path.name for path in Path("exp/tri1/new").glob("wer_*")) == [
        "wer_10_0.5",
        "wer_9_0.5",
    ]


def test_a_config_file_may_hold_the_options_of_other_scripts(recipe, run):
    Path("decode.config").write_text("first_beam=8.0 # of the first pass\nmin_lmwt=9\nmax_lmwt=9\n")
    printed = run(f"{DEV} --config decode.config")
    assert "WARNING: decode.config: rescore has no option first_beam" in printed.err
    assert len(list(Path("exp/tri1/new").glob("wer_9_*"))) == 3


def test_a_flag_shows_the_traceback(recipe):
    with pytest.raises(kx.KaldiExtError, match="nothing"):
        main(["info", "nothing", "--traceback"])


def test_the_recipes_own_scorer_is_called(recipe, run, fails):
    script = Path("local/score.sh")
    script.parent.mkdir()
    script.write_text('#!/bin/sh\necho "$@" > called\n')
    script.chmod(0o755)
    run(DEV, "--scoring-opts", "--beam 4")
    assert Path("called").read_text() == "--beam 4 data/dev data/lang exp/tri1/new\n"
    script.write_text("#!/bin/sh\nexit 3\n")
    assert "status 3" in fails(DEV)
