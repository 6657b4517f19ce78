"""Each method, on speech that it was not trained on, against the same model without its idea.

The held-out frames are those of dev, labelled by the baseline's best paths.
"""

import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from factories import STAGES, TRAINING, keep_utterances, read_jobs, word_error_rate
from scipy.special import logsumexp

import kaldi_ext as kx
from kaldi_ext.acoustic.registry import family_of
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.estimation.weights import normalise
from kaldi_ext.formats.text import read_integer_lines
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.lattice.phones import frame_contexts
from kaldi_ext.trees.systems import monophone_states

pytestmark = pytest.mark.usefixtures("jobs_in_process")

DEV = "rescore --old-acoustic-share 0 data/lang data/dev exp/tri1/decode_dev"


def best_dev_paths(decode_dir):
    lattices = read_jobs(decode_dir, "lat.*.gz", kx.LATTICE)
    return {key: best_paths(lattice, [(12, 0)])[0] for key, lattice in lattices.items()}


@cache
def labelled_dev():
    """Each utterance's features, and its frames' contexts on the baseline's best path."""
    features = kx.Features("data/dev", "exp/tri1")
    transitions = kx.read_transitions("exp/tri1/final.mdl")
    return [
        (features[key], frame_contexts(path.transition_ids, transitions, 3, 1))
        for key, path in best_dev_paths("exp/tri1/decode_dev").items()
    ]


class HeldOut:
    """A model's scores of all pdfs on dev, and the right pdf of each frame by its own tree."""

    def __init__(self, directory, change=lambda emissions: emissions):
        model = ModelDir(directory)
        acoustic = family_of(model).load()
        emissions, scores, pdfs = change(acoustic.emissions), [], []
        for features, contexts in labelled_dev():
            scores.append(emissions.log_likelihoods(acoustic.frames(features)))
            pdfs.append(model.system.tree.lookup(contexts))
        self.scores = np.concatenate(scores) / emissions.scale
        self.pdfs = np.concatenate(pdfs)
        counts = kx.read_vector(model.path / "final.occs") + 1
        self.log_priors = np.log(counts / counts.sum())

    @property
    def log_likelihood(self):
        return self.scores[np.arange(len(self.pdfs)), self.pdfs].mean(dtype=float)

    @property
    def information(self):
        """How far the scores raise the right pdf's log-posterior above its prior, in nats."""
        return self.log_likelihood - logsumexp(self.scores + self.log_priors, axis=1).mean()


@pytest.fixture
def control(recipe, run):
    """Trains one of STAGES with further options."""

    def train(name, options):
        directory = Path("exp", options.replace(" ", "_"))
        run(f"{STAGES[name]} {options}", *TRAINING, directory)
        return directory

    return train


def test_retraining_gains_from_neighbours_and_from_depths(trained, control):
    others = control("retrained", "--neighbour-frames 0"), control("retrained", "--num-depths 1")
    fit = HeldOut(trained("retrained")).log_likelihood
    assert all(fit > HeldOut(other).log_likelihood for other in (*others, "exp/tri1"))


def test_mmi_raises_its_objective_and_keeps_the_size(trained, recipe, run):
    shutil.copytree(trained("mmi"), "exp/once")
    objectives = []
    for start in "exp/tri1_ali", "exp/once":
        printed = run("train-mmi data/few data/lang", start, "exp/new").out
        objectives.append(float(re.search(r"objective is (\S+)", printed)[1]))
    assert objectives[0] < objectives[1] < 0
    np.testing.assert_array_equal(ModelDir("exp/new").gmm.offsets, ModelDir("exp/tri1").gmm.offsets)


def test_neighbour_sets_shrink_with_the_speech_unless_they_are_given(recipe, run):
    keep_utterances("data/train", "data/part", slice(0, None, 8))
    sizes = []
    for option in "", "--neighbour-frames 3000":
        run(f"train-nrds --num-leaves 0 {option} data/part data/lang exp/tri1_ali exp/new")
        sizes.append(len(Path("exp/new/sharing.txt").read_text().split()))
    assert sizes[0] < sizes[1] / 2


def test_nrds_beats_no_sharing_and_full_sharing(trained, control, run):
    nrds = Path(shutil.copytree(trained("nrds"), "exp/nrds"))
    others = [
        control("nrds", "--sharing none"),
        control("nrds", "--sharing full"),
        Path("exp/tri1"),
    ]
    for model in nrds, *others:
        run(DEV, model / "decode")
    likelihood = HeldOut(nrds).log_likelihood
    for other in others:
        assert likelihood > HeldOut(other).log_likelihood
        assert word_error_rate(nrds / "decode") < word_error_rate(other / "decode")


def test_two_starts_beat_one(trained, control):
    one = control("union", "--num-starts 1")
    assert HeldOut(trained("union")).log_likelihood > HeldOut(one).log_likelihood + 0.1


@pytest.mark.parametrize("name", ["soft_gmm", "discrete"])
def test_soft_tying_beats_no_tying_and_hard_tying(name, trained, control):
    untied, hard = (HeldOut(control(name, f"--nu {nu}")).log_likelihood for nu in (0, 1e9))
    assert HeldOut(trained(name)).log_likelihood > max(untied, hard) + 1e-3


@pytest.fixture
def ml_mixture(recipe, built_once, run):
    def build(folder):
        run(f"{STAGES['mixture']} --form ml --export-gaussians 0", *TRAINING, folder / "model")

    return lambda: built_once("ml_mixture", build) / "model"


@pytest.mark.parametrize("name", ["posterior", "mixture", "ml_mixture"])
def test_tied_weights_in_context_beat_those_of_monophones(name, ml_mixture, trained):
    model = ModelDir(ml_mixture() if name == "ml_mixture" else trained(name))
    states = monophone_states(model.transitions, read_integer_lines(model.path / "phone_sets.int"))[
        1
    ]
    shares = (states[:, None] == states) * (kx.read_vector(model.path / "final.occs") + 1)
    shares /= shares.sum(axis=1, keepdims=True)

    def without_context(tied):
        return replace(tied, weights=(shares @ tied.weights).astype(np.float32))

    monophones = HeldOut(model.path, without_context)
    assert HeldOut(model.path).information > monophones.information + 0.05
    assert monophones.information > 1


def test_the_network_tells_pdfs_apart(recipe, trained):
    """Scores that ignore the speech give 0 nats at most."""
    assert HeldOut(trained("pdf_hybrid")).information > HeldOut("exp/tri1").information > 1


def test_discriminative_training_beats_maximum_likelihood(trained, ml_mixture):
    likeliest = ml_mixture()
    assert HeldOut(trained("mixture")).information > HeldOut(likeliest).information + 0.05


def fit_after_adapting(run, options=""):
    """Adapt exp/off to a part of the training speech, and give its log-likelihood on dev."""
    if not Path("data/enrol").exists():
        keep_utterances("data/train", "data/enrol", slice(0, None, 4))
    command = f"adapt --model-dir exp/off --per-speaker false {options}"
    run(command, "data/enrol", "data/lang", "exp/tri1_ali", "exp/adapted")
    return HeldOut("exp/adapted").log_likelihood


def test_adapting_a_gmm_beats_either_end_of_nu_and_fixed_prototypes(recipe, run):
    transitions, gmm = kx.read_model("exp/tri1/final.mdl")
    shutil.copytree("exp/tri1", "exp/off")
    shifts = np.random.default_rng(0).normal(0.5, 0.3, gmm.means.shape) * gmm.variances**0.5
    moved = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means + shifts, gmm.variances)
    kx.write_model("exp/off/final.mdl", transitions, moved)
    fit = fit_after_adapting(run)
    assert fit > HeldOut("exp/off").log_likelihood + 1
    for options in "--nu 1", "--nu 1000", "--move-prototypes false":
        assert fit > fit_after_adapting(run, options) + 0.05


def test_adapting_tied_weights_beats_either_end_of_nu(recipe, trained, run):
    shutil.copytree(trained("discrete"), "exp/off")
    streams = family_of(ModelDir("exp/off")).load().emissions.codebook.streams
    flatter = normalise(kx.read_matrix("exp/off/weights.mat") ** 0.5, streams)
    kx.write_array_file("exp/off/weights.mat", flatter)
    fit = fit_after_adapting(run)
    assert fit > HeldOut("exp/off").log_likelihood + 0.05
    for options in "--nu 1", "--nu 1000":
        assert fit > fit_after_adapting(run, options) + 0.05


@pytest.mark.parametrize("name", ["nrds", "discrete", "pdf_hybrid"])
def test_rescored_costs_are_the_scores_of_the_new_trees_pdfs(name, recipe, trained, run):
    shutil.copytree(trained(name), "exp/new")
    run(DEV, "exp/new/decode")
    model, features = ModelDir("exp/new"), kx.Features("data/dev", "exp/tri1")
    acoustic = family_of(model).load()
    for key, path in best_dev_paths("exp/new/decode").items():
        pdfs = model.system.tree.lookup(
            frame_contexts(path.transition_ids, model.transitions, 3, 1)
        )
        scores = acoustic.emissions.log_likelihoods(acoustic.frames(features[key]))
        expected = -scores[np.arange(len(pdfs)), pdfs].sum(dtype=float)
        assert path.acoustic_cost.sum() == pytest.approx(expected, rel=1e-4, abs=0.01)


def test_the_baseline_gets_kaldis_own_costs_back(recipe, run, deaf_wer):
    run(DEV, "exp/tri1/again")
    kaldis, ours = best_dev_paths("exp/tri1/decode_dev"), best_dev_paths("exp/tri1/again")
    for key, path in kaldis.items():
        assert ours[key].acoustic_cost.sum() == pytest.approx(path.acoustic_cost.sum(), rel=1e-4)
    assert (word_error_rate("exp/tri1/again"), deaf_wer) == (27.37, 33.91)


def test_the_pdf_hybrid_stores_no_identity_and_scores_as_with_one(recipe, trained, run, deaf_wer):
    model = Path(shutil.copytree(trained("pdf_hybrid"), "exp/new"))
    assert not list(model.glob("*.mat"))
    acoustic = family_of(ModelDir(model)).load()
    hybrid, size = acoustic.emissions, acoustic.emissions.num_pdfs
    np.testing.assert_array_equal(hybrid.weights, np.eye(size))
    assert not hybrid.weights.flags.owndata
    features = kx.Features("data/few", model)
    posteriors = acoustic.frames(features[next(iter(features))])
    expected = hybrid.scale * np.log(np.maximum(posteriors / hybrid.codebook.priors, 1e-20))
    np.testing.assert_allclose(hybrid.log_likelihoods(posteriors), expected, 1e-5, 1e-5)
    for per_speaker in "true", "false":
        run(
            f"adapt --nu 20 --per-speaker {per_speaker} --model-dir exp/new data/few data/lang",
            "exp/tri1_ali",
            "exp/adapted",
        )
        run(DEV, "exp/adapted/decode")
        assert word_error_rate("exp/adapted/decode") < deaf_wer
