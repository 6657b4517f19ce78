"""Stock Kaldi at work on our directories."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import read_archive, read_jobs, word_error_rate
from tutorials import blocks

import kaldi_ext as kx
from kaldi_ext.decoding.search import split_by_speaker
from kaldi_ext.formats.nnet3 import read_network
from kaldi_ext.formats.text import read_map
from kaldi_ext.lattice.best_path import best_words

ROOT = Path(__file__).parent.parent


@pytest.mark.usefixtures("an4")
@pytest.mark.parametrize(
    ("stage", "system", "script"),
    [
        ("train-nrds", "tri1", "decode.sh"),
        ("train-nrds --num-starts 2 --max-gaussians 9000", "tri3", "decode_fmllr.sh"),
        ("train-soft-tying", "tri3", "decode_fmllr.sh"),
    ],
)
def test_stock_scripts_run_on_a_new_directory(stage, system, script, kaldi, run):
    run(f"{stage} --num-leaves 1000 data/train data/lang exp/{system}_ali exp/new")
    kaldi(f"""utils/mkgraph.sh data/lang_test exp/new exp/new/graph
        steps/{script} --nj 2 --scoring-opts '--min-lmwt 15 --max-lmwt 15' \\
            exp/new/graph data/few exp/new/decode
        steps/align_si.sh --nj 2 data/few data/lang exp/new exp/new_ali""")
    assert word_error_rate("exp/new/decode") < 15
    assert len(read_jobs("exp/new_ali", "ali.*.gz", kx.ALIGNMENT)) == 26
    if system == "tri3":
        assert word_error_rate("exp/new/decode.si") < 20  # so final.alimdl suits unadapted frames
    converted = kaldi(
        f"gunzip -c exp/{system}_ali/ali.1.gz | convert-ali exp/{system}/final.mdl"
        f" exp/new/final.mdl exp/new/tree ark:- ark:-"
    )
    assert converted == kaldi("gunzip -c exp/new/ali.1.gz")


@pytest.mark.usefixtures("an4")
def test_the_tutorials_lines_run_in_a_recipe(kaldi):
    lines = blocks("gmm.md", "bash")[-1]
    as_dev = "cp -r data/test data/dev; cp -r exp/tri3/decode_test exp/tri3/decode_dev"
    quickly = lines.replace("improve.sh", "improve.sh --max-minutes 1.5")
    printed = kaldi(f"{as_dev}; kaldi-ext install-stages; train_cmd= decode_cmd=\n{quickly}")
    assert word_error_rate("exp/better/combination/decode_test") < 10
    assert b"exp/better/combination/decode_test" in printed.splitlines()[-2]


@pytest.mark.usefixtures("an4")
@pytest.mark.parametrize("system", ["hybrid", "triphone"])
def test_decode_equals_the_stock_pipeline(system, kaldi, run):
    run(
        f"train-tied-posterior --system {system} --hidden-units 128 --epochs 2"
        f" --network-folds 1 data/train data/lang exp/tri1_ali exp/new"
    )
    kaldi("utils/mkgraph.sh data/lang_test exp/new exp/new/graph")
    assert (
        "2 jobs, not 5"
        in run(
            "decode --nj 5 --cmd run.pl --local-score false exp/new/graph data/few exp/new/decode"
        ).err
    )
    run("compute-feats data/few exp/new ark:feats")
    run("compute-likes exp/new ark:feats ark:likes")
    kaldi(
        "latgen-faster-mapped --acoustic-scale=0.083333 --beam=13 --lattice-beam=6"
        " --max-active=7000 --allow-partial exp/new/final.mdl exp/new/graph/HCLG.fst"
        " ark:likes ark:lat"
    )
    assert best(read_archive("lat", kx.LATTICE)) == best(
        read_jobs("exp/new/decode", "lat.*.gz", kx.LATTICE)
    )
    assert word_error_rate("exp/new/decode") < 40


def best(lattices):
    return {key: best_words(lattice, [(9, 0), (14, 0.5)]) for key, lattice in lattices.items()}


def rescored_by_us(model, run):
    run("compute-feats data/dev exp/tri1 ark:feats")
    run(
        "convert-lattice exp/tri1/final.mdl",
        model / "final.mdl",
        model / "tree",
        "ark:cat exp/tri1/decode_dev/lat.*.gz |",
        "ark:lat",
    )
    shutil.copytree(model, "exp/new")
    run("rescore --old-acoustic-share 0 data/lang data/dev exp/tri1/decode_dev exp/new/decode")
    return best(read_jobs("exp/new/decode", "lat.*.gz", kx.LATTICE))


def test_the_documented_tied_posterior_pipeline(recipe, trained, kaldi, run):
    if not shutil.which("nnet3-compute"):
        pytest.skip("this Kaldi was built without nnet3")
    ours = rescored_by_us(trained("posterior"), run)
    page = (ROOT / "docs/methods/tied-posteriors.md").read_text()
    pipeline = re.search(r"```bash\n(nnet3-compute.*?)```", page, re.DOTALL)[1]
    kaldi(f"dir=exp/new feats=ark:feats lats=ark:lat out=ark:stock\n{pipeline}")
    assert best(read_archive("stock", kx.LATTICE)) == ours
    kaldi("nnet3-compute --use-gpu=no exp/new/final.raw ark:feats ark:outputs")
    network, outputs = read_network("exp/new/final.raw"), read_archive("outputs", kx.MATRIX)
    for key, frames in read_archive("feats", kx.MATRIX).items():
        np.testing.assert_allclose(network.posteriors(frames), outputs[key], atol=1e-5)


@pytest.mark.parametrize("name", ["nrds", "mixture/gmm"])
def test_gmm_rescore_lattice_on_our_models(name, recipe, trained, kaldi, run):
    ours = rescored_by_us(trained(name.split("/")[0]).parent / name, run)
    kaldi("gmm-rescore-lattice exp/new/final.mdl ark:lat ark:feats ark:stock")
    assert best(read_archive("stock", kx.LATTICE)) == ours


def test_lattice_rescore_mapped_on_a_discrete_model(recipe, trained, kaldi, run):
    ours = rescored_by_us(trained("discrete"), run)
    kaldi(
        "kaldi-ext compute-likes exp/new ark:feats ark:- |"
        " lattice-rescore-mapped exp/new/final.mdl ark:lat ark,s,cs:- ark:stock"
    )
    assert best(read_archive("stock", kx.LATTICE)) == ours


def test_speakers_are_split_as_kaldi_splits_them(recipe, kaldi):
    random = np.random.default_rng(0)
    keys = [line.split()[0] for line in Path("data/train/utt2spk").read_text().splitlines()]
    speakers = np.sort(random.choice(17, len(keys), p=random.dirichlet(np.full(17, 2))))
    Path("utt2spk").write_text(
        "".join(f"{k} s{s:02}\n" for k, s in zip(keys, speakers, strict=True))
    )
    for count in 2, 3, 7:
        kaldi(f"split_scp.pl --utt2spk=utt2spk utt2spk $(seq {count})")
        assert split_by_speaker(read_map("utt2spk"), count) == [
            list(read_map(str(n + 1))) for n in range(count)
        ]
