"""A stage loses nothing that it finds in its output directory, and resumes only its own work."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import file_contents

import kaldi_ext as kx
from kaldi_ext.cli.main import main
from kaldi_ext.runner.workspace import Workspace, new_directory

FEW = ("data/few", "data/lang", "exp/tri1_ali")
REFINE = "refine-tree --num-leaves 0"


def test_a_model_directory_is_not_taken_for_a_decode_directory(recipe, fails):
    shutil.copytree("exp/sat_ali", "exp/sat/nrds")
    before = file_contents("exp")
    assert "exp/sat/nrds/decode" in fails(
        "rescore data/lang data/dev exp/sat/decode_dev exp/sat/nrds"
    )
    assert "holds a model" in fails("decode graph data/dev exp/sat/nrds")
    assert file_contents("exp") == before


def test_what_kaldi_trained_there_is_kept_and_our_own_files_are_not(recipe, run):
    kaldis = Path(shutil.copytree("exp/sat_ali", "exp/new"))
    (kaldis / "final.mdl").rename(kaldis / "35.mdl")
    (kaldis / "final.mdl").symlink_to("35.mdl")
    kx.write_array_file(kaldis / "final.mat", np.eye(39))
    before = file_contents(kaldis)
    assert "exp/new/.backup/1" in run(REFINE, *FEW, kaldis).err
    assert not (kaldis / "final.mat").exists()
    assert file_contents(kaldis / ".backup/1") | {"35.mdl": before["35.mdl"]} == before

    run(REFINE, *FEW, kaldis)
    assert not (kaldis / ".backup/2").exists()
    (kaldis / "final.occs").write_text("edited")
    run(REFINE, *FEW, kaldis)
    assert file_contents(kaldis / ".backup/2") == {"final.occs": b"edited"}


def test_a_folder_of_the_users_own_loses_nothing(recipe, fails):
    Path("exp/tri1/mine/scoring").mkdir(parents=True)
    Path("exp/tri1/mine/scoring/notes.txt").write_text("mine")
    rescore = "rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/mine"
    assert "scoring is in the way" in fails(rescore)
    assert file_contents("exp/tri1/mine") == {"scoring/notes.txt": b"mine"}
    Path("summary.txt").write_text("mine")
    improve = "improve --quick true", *FEW, "data/dev", "exp/tri1/decode_dev", "."
    assert "summary.txt is in the way" in fails(*improve)


def test_a_users_own_work_folder_stays(recipe, run):
    notes = [Path("exp/new/.work/notes.txt"), Path("exp/.model.work/notes.txt")]
    for path in notes:
        path.parent.mkdir(parents=True)
        path.write_text("mine")
    run(REFINE, *FEW, "exp/new")
    with new_directory(Path("exp/model")) as space:
        (space.out / "final.mdl").touch()
    assert [path.read_text() for path in notes] == ["mine", "mine"]


def test_kaldis_own_lattices_are_kept_too(recipe, run):
    before = file_contents("exp/sat/decode_dev")
    rescore = "rescore --transform-dir exp/sat_ali data/lang data/dev exp/tri1/decode_dev"
    run(rescore, "exp/sat/decode_dev")
    assert file_contents("exp/sat/decode_dev/.backup/1") == before


@pytest.mark.parametrize(
    ("stage", "changed"),
    [
        ("refine-tree", None),
        ("refine-tree", "data/lang/phones/sets.int"),
        ("refine-tree", "exp/tri1/questions.int"),
        ("refine-tree --questions exp/sat/questions.int", "exp/sat/questions.int"),
        ("train-tied-posterior --priors priors", "priors"),
        ("train-tied-posterior --posteriors ark,s,cs:post.JOB", "post.2"),
        ("train-soft-tying --family discrete --prototypes exp/sat", "exp/sat/tree"),
    ],
)
def test_resuming_notices_a_change_to_any_input(stage, changed, recipe, monkeypatch, capfd):
    take_step = Workspace.step

    def one_step_and_stop(space, title, _):
        take_step(space, title, lambda: None)
        raise KeyboardInterrupt

    monkeypatch.setattr(Workspace, "step", one_step_and_stop)
    kx.write_array_file("priors", np.ones(40))
    Path("post.2").touch()
    command = [*stage.split(), *FEW, "exp/new", "--stage", "9"]
    main(command)
    if changed:
        Path(changed).touch()
    capfd.readouterr()
    main(command)
    assert ("(done before)" in capfd.readouterr().out) == (changed is None)
