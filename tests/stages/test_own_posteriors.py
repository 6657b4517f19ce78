"""The stages on posteriors and labels that the user brings."""

import shutil
from dataclasses import replace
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
from kaldi_ext.acoustic.data_scorer import open_scorer
from kaldi_ext.acoustic.inputs.tolerance import fit_length
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.text import read_map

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
        (lambda p: p[:-3], "do not fit the alignment's"),
        (np.log, "it holds log-probabilities"),
        (lambda p: p * np.nan, "NaN"),
    ],
)
def test_bad_posteriors(change, message, posteriors, fails):
    key = list(posteriors)[5]
    write_archive("given", kx.MATRIX, posteriors | {key: change(posteriors[key])})
    line = fails("train-tied-posterior --posteriors ark:given", *TRAINING, "exp/new")
    assert f"ark:given: key {key}: " in line
    assert message in line
    assert not Path("exp/new/final.mdl").exists()


@pytest.mark.parametrize(("kind", "change"), [("probabilities", np.array), ("logits", np.log)])
def test_ctc_outputs_are_refused_with_the_way_to_use_them(kind, change, posteriors, fails):
    def spiky(matrix):
        phones = matrix.argmax(axis=1)[::2]
        classes = np.where(np.arange(len(phones)) % 2, 40, phones)
        return change(0.001 + 0.959 * np.eye(41, dtype=np.float32)[classes])

    write_archive("given", kx.MATRIX, {key: spiky(matrix) for key, matrix in posteriors.items()})
    command = f"train-tied-posterior --posteriors ark:given --posterior-kind {kind}"
    line = fails(command, *TRAINING, "exp/new")
    assert "CTC network's outputs, whose blank (class 40)" in line
    assert "adapt-lm and adapt-nnet" in line
    assert not Path("exp/new/final.mdl").exists()


def test_a_frame_or_two_and_a_few_utterances_may_lack(posteriors, run, fails):
    """The result is that of a table whose last rows are repeated, or cut, by hand."""
    given, mended = dict(posteriors), dict(posteriors)
    keys = {part: list(read_map(f"data/{part}/utt2spk")) for part in ("train", "dev")}
    for short, long, absent, *_ in keys.values():
        given[short] = posteriors[short][:-2]
        mended[short] = np.pad(given[short], ((0, 2), (0, 0)), "edge")
        given[long] = np.r_[posteriors[long], posteriors[long][:1]]
        del given[absent], mended[absent]
    write_archive("given", kx.MATRIX, given)
    training = "train-tied-posterior --system hybrid --posteriors ark:given"
    for printed in (
        run(training, *TRAINING, "exp/given").err,
        run(f"{DEV} exp/given/decode --posteriors ark:given").err,
    ):
        assert "1 utterances are a frame or two short" in printed
        assert "1 utterances are a frame or two long" in printed
        assert "1 missing, 0 of wrong length" in printed
        assert "no alignment" not in printed

    # A program gives its arrays, or a Path.
    options = kx.TiedPosteriorOptions(system="hybrid", posteriors=mended)
    kx.train_tied_posterior(*TRAINING, "exp/mended", options)
    write_archive("mended", kx.MATRIX, mended)
    kx.rescore(*DEV.split()[1:], "exp/mended/decode", kx.RescoreOptions(posteriors=Path("mended")))
    for name in "priors.vec", "decode/lat.1.gz":
        assert Path("exp/given", name).read_bytes() == Path("exp/mended", name).read_bytes()

    # `decode` has no lattice, and takes the lengths from the data.
    short, long, *_ = keys["dev"]
    lengths = {short: len(posteriors[short]), long: len(posteriors[long]) - 2}
    Path("data/dev/utt2num_frames").write_text("".join(f"{k} {n}\n" for k, n in lengths.items()))
    table = kx.DecodeOptions(posteriors="ark:given")
    with open_scorer(ModelDir("exp/given"), Path("data/dev"), None, 1, table, lengths) as scorer:
        np.testing.assert_array_equal(scorer.frames(short), mended[short])
        with pytest.raises(kx.KaldiExtError, match="do not fit the"):
            scorer.frames(long)

    write_archive("given", kx.MATRIX, dict(list(posteriors.items())[::2]))
    assert "is missing, as are" in fails(training, *TRAINING, "exp/half")


@pytest.mark.parametrize(
    ("rows", "step", "new_step", "length", "expected"),
    [
        (3, 1, 1, 5, [0, 1, 2, 2, 2]),
        (5, 1, 1, 3, [0, 1, 2]),
        (2, 3, 3, 4, [0, 1, 1, 1]),
        (2, 2, 1, 7, [0, 0, 1, 1, 1, 1, 1]),
        (5, 1, 3, 3, [0, 3, 4]),
        (2, 1, 1, 5, [0, 1]),
        (2, 3, 3, 5, [0, 1]),
    ],
)
def test_the_tolerance_is_two_rows_of_the_table(rows, step, new_step, length, expected):
    tally = Tally()
    assert fit_length("key", np.arange(rows), step, new_step, length, tally).tolist() == expected
    assert len(tally.notes) == (len(expected) == length)


def test_a_hybrid_over_given_pdfs_scores_as_kaldi_would(posteriors, run, fails):
    """The baseline's own log-likelihoods must give back the baseline's words."""
    _, gmm = kx.read_model("exp/tri1/final.mdl")
    scores = {}
    for data in "data/few", "data/dev":
        features = kx.Features(data, "exp/tri1")
        scores |= {key: gmm.log_likelihoods(features[key]) for key in features}
    options = kx.TiedPosteriorOptions(
        system="hybrid", posteriors=scores, posterior_kind="log-likelihoods"
    )
    for name, given in ("found", options), ("told", replace(options, targets="pdfs")):
        kx.train_tied_posterior("data/few", *TRAINING[1:], f"exp/{name}", given)
        assert record(f"exp/{name}")["model"]["identity"]
    kx.rescore(*DEV.split()[1:], "exp/told/decode", kx.RescoreOptions(posteriors=scores))
    run(DEV, "exp/tri1/again")
    assert word_error_rate("exp/told/decode") == word_error_rate("exp/tri1/again")
    line = "train-tied-posterior --system hybrid --targets pdfs --posteriors ark:post"
    assert "has 40 classes" in fails(line, *TRAINING, "exp/phones")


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


def test_a_programs_labels_may_be_a_frame_short(posteriors):
    labels = {key: matrix.argmax(axis=1)[:-1] for key, matrix in posteriors.items()}
    options = kx.SoftTyingOptions(
        family="discrete", states="monophone", labels=labels, num_streams=1, num_labels=40, nu=1
    )
    kx.train_soft_tying(*TRAINING, "exp/new", options)
    kx.rescore(*DEV.split()[1:], "exp/new/decode", kx.RescoreOptions(labels=labels))
    for data, log in ("train", "log/train_soft_tying.log"), ("dev", "decode/log/rescore.log"):
        count = len(read_map(f"data/{data}/utt2spk"))
        assert f" {count} utterances are a frame or two short" in Path("exp/new", log).read_text()
