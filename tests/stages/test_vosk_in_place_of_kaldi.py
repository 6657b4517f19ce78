"""A command on Kaldi's directories that is given a Vosk model says so, and what to run."""

import shutil
from contextlib import chdir
from itertools import product

import pytest
from chain_models import unpack_recipe

DEV = "exp/tri1/decode_dev"
AS_WORD_TABLE = [f"compare {{}} data/dev {DEV}", f"rescore {{}} data/dev {DEV} exp/tri1/new"]
LINES = [
    "compare data/lang data/dev {}",
    f"compare data/lang data/dev {DEV} {{}}/decode_dev",
    "decode {} data/dev {}/decode",
    f"rescore data/lang data/dev {DEV} {{}}/decode",
    f"rescore data/lang data/dev {DEV} {{}}",
    "rescore data/lang data/dev {} exp/tri1/new",
    "train-nrds data/train data/lang {} exp/new",
    "train-tied-posterior data/train {} exp/tri1_ali exp/new",
    "adapt --model-dir {} data/train data/lang exp/tri1_ali exp/new",
    "improve data/train data/lang exp/tri1_ali data/dev {} exp/new",
    f"improve data/train data/lang {{}} data/dev {DEV} exp/new",
    "compute-feats data/dev {} ark:out",
    "compute-likes {} ark:feats ark:out",
    "acc-gmm {} data/train ark:ali out",
    "est-soft-tying {} accs out",
]


@pytest.fixture(scope="module")
def with_vosk_models(experiment, tmp_path_factory):
    root = shutil.copytree(experiment, tmp_path_factory.mktemp("vosk") / "recipe")
    with chdir(unpack_recipe(root / "models")):
        shutil.make_archive("vosk", "zip", base_dir="vosk")
        shutil.copytree("vosk", "unpacked/vosk-model")
    return root


@pytest.mark.parametrize(
    ("line", "model"),
    [
        *product(LINES, ["vosk", "old_vosk", "vosk.zip"]),
        *product(AS_WORD_TABLE, ["vosk", "vosk.zip"]),  # the first layout does have words.txt
    ],
)
def test_it_is_named_with_the_commands_that_take_it(line, model, with_vosk_models, fails):
    with chdir(with_vosk_models):
        before = set(with_vosk_models.rglob("*"))
        message = fails(line.replace("{}", f"models/{model}"))
        assert set(with_vosk_models.rglob("*")) == before
    assert f"models/{model} is a " in message
    assert "`evaluate`" in message
    assert f"recover-tree models/{model} " in message


@pytest.mark.parametrize(
    ("line", "root"),
    [
        ("decode models/vosk/graph data/dev exp/tri1/new", "models/vosk"),
        ("compute-likes models/vosk/am/final.mdl ark:feats ark:out", "models/vosk"),
        ("compare data/lang data/dev models/unpacked", "models/unpacked/vosk-model"),
    ],
)
def test_so_is_a_part_of_one_and_the_folder_above_it(line, root, with_vosk_models, fails):
    with chdir(with_vosk_models):
        assert f"{root} is a Vosk model" in fails(line)


def test_a_recipe_that_holds_one_is_not_taken_for_it(with_vosk_models, fails):
    with chdir(with_vosk_models / "models/unpacked"):
        assert "final.mdl is missing" in fails("compute-feats ../../data/dev . ark:out")


def test_a_graph_in_two_parts_is_named_outside_a_vosk_model_too(with_vosk_models, fails):
    with chdir(with_vosk_models):
        message = fails("decode models/lookahead data/dev exp/tri1/new")
    assert "models/lookahead has HCLr.fst and Gr.fst" in message
