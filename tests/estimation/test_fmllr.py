import numpy as np
import pytest
from factories import random_gmm, random_system, read_archive, write_archive

import kaldi_ext as kx
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.fmllr import FmllrStats, accumulate_fmllr, compose_fmllr, estimate_fmllr
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.tables import POSTERIOR
from kaldi_ext.types.posterior import Posterior

DISTORTION = np.array([[1.2, 0.2, 0, 0.5], [-0.1, 0.8, 0.1, -1], [0, 0.3, 1, 0.2]])


def applied(transform, frames):
    return frames @ transform[:, :-1].T + transform[:, -1]


def distorted_speech(count):
    random = np.random.default_rng(0)
    gmm = random_gmm(random, sizes=[1] * 12)
    pdfs = random.integers(12, size=count)
    clean = random.normal(gmm.means[pdfs], np.sqrt(gmm.variances[pdfs]))
    return gmm, applied(DISTORTION, clean), Posterior.from_alignment(pdfs)


def test_the_transform_undoes_a_distortion():
    transform = estimate_fmllr(accumulate_fmllr(*distorted_speech(20000)))
    np.testing.assert_allclose(compose_fmllr(transform, DISTORTION), np.eye(3, 4), atol=0.03)


def test_few_or_constant_frames_give_the_identity():
    gmm, frames, occupancy = distorted_speech(600)
    for stats in (
        accumulate_fmllr(*distorted_speech(500)),
        accumulate_fmllr(gmm, np.ones_like(frames), occupancy),
    ):
        np.testing.assert_array_equal(estimate_fmllr(stats), np.eye(3, 4))


def test_an_alignment_model_of_other_sizes_is_refused():
    with pytest.raises(KaldiExtError, match="Gaussian for Gaussian"):
        accumulate_fmllr(*distorted_speech(5), random_gmm(np.random.default_rng(0)))


@pytest.mark.parametrize("has_alignment_model", [False, True])
def test_the_transform_is_kaldis(kaldi, tmp_path, monkeypatch, has_alignment_model):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(1)
    transitions = random_system(random).transitions
    sizes = random.integers(1, 5, transitions.num_pdfs)
    gmm, other = random_gmm(random, sizes), random_gmm(random, sizes)
    ids = random.integers(1, len(transitions.log_probs), 1600).astype(np.int32)
    weights = random.uniform(0, 0.5, 1600).astype(np.float32)
    offsets = np.arange(0, 1601, 2)
    frames, other_frames = random.normal(0.3, 1.5, (2, 2, 800, 3)).astype(np.float32)
    write_model("mdl", transitions, gmm)
    write_model("alimdl", transitions, other)
    write_archive("feats", kx.MATRIX, dict(zip("ab", frames, strict=True)))
    write_archive("other", kx.MATRIX, dict(zip("ab", other_frames, strict=True)))
    write_archive("post", POSTERIOR, dict.fromkeys("ab", Posterior(offsets, ids, weights)))
    estimate = "gmm-est-fmllr --spk2utt='ark:echo s a b |' mdl ark:feats ark:post ark:trans"
    if has_alignment_model:
        kaldi("gmm-post-to-gpost alimdl ark:other ark:post ark:gpost")
        estimate = estimate.replace("fmllr", "fmllr-gpost").replace("ark:post", "ark:gpost")
    kaldi(estimate)

    occupancy = Posterior(offsets, transitions.ids.pdf[ids], weights)
    stats = FmllrStats.zeros(3)
    for own, seen in zip(frames, other_frames, strict=True):
        stats += accumulate_fmllr(gmm, own, occupancy, *([other, seen] * has_alignment_model))
    expected = read_archive("trans", kx.MATRIX)["s"]
    assert np.abs(expected - np.eye(3, 4)).max() > 0.1
    np.testing.assert_allclose(estimate_fmllr(stats), expected, atol=1e-4)
