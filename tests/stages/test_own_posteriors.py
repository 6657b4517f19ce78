"""The stages on posteriors and labels that the user brings."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import (
    TRAINING,
    read_archive,
    record,
    scale_acoustic_costs,
    word_error_rate,
    write_archive,
)

import kaldi_ext as kx
from kaldi_ext.directories.kaldi.model_dir import ModelDir

pytestmark = pytest.mark.usefixtures("jobs_in_process")

DEV = "rescore data/lang data/dev exp/tri1/decode_dev"
ALONE = f"{DEV} --old-acoustic-share 0"


@pytest.fixture
def posteriors(recipe, built_once, trained, run):
    """A tied-mixture model's phone posteriors for train and dev, as the file `post`."""

    def build(folder):
        for part in "train", "dev":
            run(f"compute-feats data/{part} exp/tri1 ark:{part}.feats")
        features = "ark:cat train.feats dev.feats |"
        run("compute-posteriors", trained("mixture"), features, f"ark:{folder}/post")

    shutil.copy(built_once("posteriors", build) / "post", "post")
    return read_archive("post", kx.MATRIX)


def sparse(matrix):
    kept = matrix > 0.002
    return kx.Posterior(
        np.r_[0, kept.sum(axis=1).cumsum()], np.nonzero(kept)[1].astype(np.int32), matrix[kept]
    )


@pytest.mark.parametrize(
    ("options", "kind", "change"),
    [
        ("--system hybrid", kx.MATRIX, lambda p: p[:, ::-1]),
        (
            "--system one-state --posterior-kind logits --counts viterbi",
            kx.MATRIX,
            lambda p: np.log(p[::3]) + 2,
        ),
        ("--system three-state --num-classes 40 --max-weights 5", kx.POSTERIOR, sparse),
        (
            "--clustering data-driven --num-leaves 200 --soft-tying true --top-n 9",
            kx.MATRIX,
            lambda p: p[::2],
        ),
    ],
)
def test_posteriors_from_elsewhere(options, kind, change, posteriors, deaf_wer, run):
    write_archive("given", kind, {key: change(matrix) for key, matrix in posteriors.items()})
    run(f"train-tied-posterior --posteriors ark:given {options}", *TRAINING, "exp/new")
    run(f"{DEV} exp/new/decode --posteriors ark:given")
    assert word_error_rate("exp/new/decode") < deaf_wer
    weights, priors = kx.read_matrix("exp/new/weights.mat"), kx.read_vector("exp/new/priors.vec")
    assert (
        len(weights)
        == {"hybrid": 40, "one-state": 40, "three-state": 124, "data-driven": 200}[
            options.split()[1]
        ]
    )
    np.testing.assert_allclose(kx.read_matrix("exp/new/tied.mat") * priors, weights, 1e-6)
    if "--system hybrid" in options:
        assert record("exp/new")["history"] == {}  # its weights are not trained
    else:
        likelihoods = record("exp/new")["history"]["log-likelihood a frame"]
        assert len(likelihoods) == 4
        assert (np.diff(likelihoods) > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: np.c_[p, 0 * p[:, :1]], "41 classes, where 40"),
        (lambda p: p[:-5], "do not fit the alignment's"),
        (np.log, "it holds log-probabilities"),
        (lambda p: p * np.nan, "NaN"),
        (None, "is missing"),
    ],
)
def test_bad_posteriors(change, message, posteriors, fails):
    key = list(posteriors)[5]
    matrix = posteriors.pop(key)
    write_archive("given", kx.MATRIX, posteriors | ({key: change(matrix)} if change else {}))
    line = fails("train-tied-posterior --posteriors ark:given", *TRAINING, "exp/new")
    assert f"ark:given: key {key}: " in line
    assert message in line
    assert not Path("exp/new/final.mdl").exists()


def test_a_chain_system_with_its_acoustic_costs_times_ten(posteriors, deaf_wer, run):
    """Alignments and lattices have a frame for every three of features."""
    for part in "train", "dev":
        features = dict(kx.read_table(f"scp:data/{part}/feats.scp", kx.MATRIX))
        with kx.write_table(f"ark,scp:{part}.ark,data/{part}/feats.scp", kx.MATRIX) as write:
            for key, frames in features.items():
                write(key, np.repeat(frames, 3, axis=0)[:-1])
    scale_acoustic_costs("exp/tri1/decode_dev", 10)
    for name in "tri1", "tri1_ali":
        Path(f"exp/{name}/frame_subsampling_factor").write_text("3\n")
    for options, reading in (
        ("--posteriors ark:post",) * 2,
        ("--hidden-units 64 --epochs 2 --network-folds 1", ""),
    ):
        run(f"train-tied-posterior --clustering baseline {options}", *TRAINING, "exp/new")
        run(f"{ALONE} exp/new/decode {reading}")
        assert Path("exp/new/frame_subsampling_factor").read_text() == "3\n"
        assert word_error_rate("exp/new/decode") < deaf_wer


def test_refining_by_entropy_and_your_own_labels(posteriors, trained, deaf_wer, run):
    assert (
        "by entropy"
        in run("refine-tree --num-leaves 300 --posteriors ark:post", *TRAINING, "exp/tree").out
    )
    write_archive(
        "labels", kx.ALIGNMENT, {key: matrix.argmax(axis=1) for key, matrix in posteriors.items()}
    )
    run(
        (
            "train-soft-tying --family discrete --labels ark:labels --num-streams 1"
            " --num-labels 40 --prototypes exp/tree --candidates 3 --reestimate true"
        ),
        *TRAINING,
        "exp/new",
    )
    assert ModelDir("exp/new").transitions.num_pdfs > 3000  # untied
    run(f"{DEV} exp/new/decode --labels ark:labels")
    assert word_error_rate("exp/new/decode") < deaf_wer
    run(
        (
            f"train-soft-tying --family discrete --states monophone --nu 1e9 --prototypes"
            f" {trained('discrete')}"
        ),
        *TRAINING,
        "exp/given",
    )
    given, new = (
        kx.read_matrix(Path(d, "weights.mat")) for d in (trained("discrete"), "exp/given")
    )
    assert np.abs(new[:, None] - given).max(axis=2).min(axis=1).max() < 1e-4
