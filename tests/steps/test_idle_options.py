"""An option that cannot act is named in a warning, and the command goes on."""

import logging
import re
from pathlib import Path

import pytest
from factories import TRAINING, write_script

import kaldi_ext as kx
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.cli.main import main
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.stages.improve import STAGES, candidates
from kaldi_ext.steps.idle_options import warn_of_idle_training

RESCORE = "rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/new"


def idle(printed):
    return sorted(re.findall(r"WARNING: --(\S+) has no effect", printed.err))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("train-soft-tying", ""),
        ("train-soft-tying --num-labels 50 --variance-rate 4", "num-labels"),
        ("train-soft-tying --family discrete --num-labels 50 --variance-rate 4", "variance-rate"),
        ("train-soft-tying --nu 5 --folds 3 --max-rate 4", "folds max-rate"),
        ("train-soft-tying --reestimate true --max-rate 4 --tying-iters 9", ""),
        ("train-nrds --fold-by speaker --folds 6", "fold-by"),
        ("train-nrds --fold-by speaker --folds 5", ""),
        ("train-nrds --seed 1 --sharing full --growth-steps 2", "growth-steps seed"),
        ("train-nrds --seed 1 --num-starts 2 --num-leaves 50", "num-leaves"),
        (
            "refine-tree --num-leaves 0 --min-leaf-frames 9 --num-classes 9",
            "min-leaf-frames num-classes",
        ),
        ("train-tied-posterior --posteriors ark:x --epochs 2 --nu 3", "epochs nu"),
        (
            "train-tied-posterior --system hybrid --num-iters 2 --num-leaves 900",
            "num-iters num-leaves",
        ),
        ("train-tied-posterior --fold-by speaker", ""),
        ("train-tied-posterior --layer 3 --realign false", "layer realign"),
        ("train-tied-posterior --fold-by speaker --network-folds 6", "fold-by"),
        ("train-tied-mixture --form ml --epochs 2 --soft-tying true --nu 3", "epochs"),
        ("train-tied-mixture --form log --export-gaussians 4", "export-gaussians"),
    ],
)
def test_training_names_them_before_its_first_step(line, expected, recipe, monkeypatch, capfd):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Workspace, "step", stop)
    assert main([*line.split(), *TRAINING, "exp/new"]) == 130
    assert idle(capfd.readouterr()) == expected.split()


def test_scoring_options_depend_on_who_scores(recipe, run):
    options = f"{RESCORE} --min-lmwt 7 --scoring-opts=-x"
    assert idle(run(options)) == ["scoring-opts"]
    write_script("local/score.sh", "true")
    assert idle(run(options)) == ["min-lmwt"]
    assert idle(run(f"{options} --skip-scoring true")) == ["min-lmwt", "scoring-opts"]
    assert idle(run("compare --dev-name x data/lang data/dev exp/tri1/decode_dev")) == ["dev-name"]


def test_self_adaptation_says_when_it_has_nothing_to_learn_from(recipe, run):
    keys = [line.split()[0] for line in Path("data/dev/utt2spk").read_text().splitlines()]
    Path("data/dev/utt2spk").write_text("".join(f"{key} {key}\n" for key in keys))
    Path("exp/tri1/cmvn_opts").write_text("--norm-means=false")
    assert "self-adaptation leaves 98 utterances" in run(f"{RESCORE} --self-adapt true").err


def test_the_tools_name_them_too(recipe, run):
    run("acc-gmm exp/tri1/final.mdl data/few ark:exp/tri1_ali/ali.1.gz accs")
    assert idle(run("est-soft-tying --max-rate 2 exp/tri1/final.mdl accs out")) == ["max-rate"]
    printed = run("est-nrds-single --sharing none --growth-steps 2 exp/tri1/final.mdl out accs")
    assert idle(printed) == ["growth-steps"]


def test_the_methods_of_improve_have_none(recipe, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("kaldi_ext"), "propagate", True)
    corpus = Corpus(Path("data/train"), Path("data/lang"), Path("exp/tri1_ali"))
    for candidate in candidates(STAGES, corpus, 2000):
        if not isinstance(candidate.options, kx.MmiOptions):  # it has no tree to train
            warn_of_idle_training(candidate.options, corpus)
    assert not caplog.messages
    warn_of_idle_training(kx.NrdsOptions(seed=1), corpus)
    assert set(caplog.messages) == {"--seed has no effect with one start"}
