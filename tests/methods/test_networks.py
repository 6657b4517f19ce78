"""The two kinds of network, against finite differences and their equations."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import log_softmax, softmax
from scipy.stats import norm

import kaldi_ext as kx
from kaldi_ext.methods.tied_mixtures import connectionist
from kaldi_ext.methods.tied_posteriors import network
from kaldi_ext.methods.tied_posteriors.product import product_network
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.network import Network
from kaldi_ext.types.tied import TiedModel


def assert_gradients(loss, parameters, gradients):
    for parameter, gradient in zip(parameters, gradients, strict=True):
        numeric = np.zeros_like(parameter)
        for index in np.ndindex(parameter.shape):
            for sign in 1, -1:
                parameter[index] += sign * 1e-6
                numeric[index] += sign * loss() / 2e-6
                parameter[index] -= sign * 1e-6
        np.testing.assert_allclose(gradient, numeric, 1e-5, 1e-7)


@pytest.mark.parametrize("top_n", [6, 3])
@pytest.mark.parametrize("log_domain", [False, True])
def test_rbf_loss_and_gradients(log_domain, top_n):
    random = np.random.default_rng(0)
    parameters = connectionist.Parameters(
        *(random.normal(0, 0.7, s) for s in ((6, 4), (6, 3), (6, 3)))
    )
    priors = random.dirichlet(np.ones(4))
    batch = connectionist.Batch(
        random.normal(size=(9, 3)), random.integers(4, size=(9, 2)), random.dirichlet([1, 1], 9)
    )

    def naive_loss():
        weights, means, log_variances = parameters
        phi = norm.pdf(batch.frames[:, None], means, np.exp(log_variances / 2)).prod(axis=2)
        phi[phi < np.sort(phi)[:, [-top_n]]] = 0
        z = (
            phi @ weights / phi.sum(1, keepdims=True)
            if log_domain
            else np.log(phi @ softmax(weights, 0))
        )
        logs = log_softmax(z + np.log(priors), axis=1)  # eqs. 5 and 16
        return -(batch.targets * np.take_along_axis(logs, batch.classes, 1)).sum(axis=1).mean()

    loss, gradients = connectionist.loss_and_gradients(parameters, priors, batch, top_n, log_domain)
    assert loss == pytest.approx(naive_loss())
    assert_gradients(naive_loss, parameters, gradients)


@pytest.mark.parametrize("rectified", [2, 1])
def test_mlp_gradients(rectified):
    random = np.random.default_rng(0)
    parameters = [random.normal(size=s) for a, b in pairwise([3, 5, 5, 4]) for s in ((b, a), b)]
    inputs, classes, masks = (
        random.normal(size=(7, 3)),
        random.integers(4, size=7),
        2.0 * random.integers(2, size=(rectified, 7, 5)),
    )

    def loss():
        values = inputs
        for layer in range(3):
            values = values @ parameters[2 * layer].T + parameters[2 * layer + 1]
            values = np.maximum(values, 0) * masks[layer] if layer < rectified else values
        return -log_softmax(values, axis=1)[range(7), classes].mean()

    assert_gradients(loss, parameters, network.gradients(parameters, inputs, classes, list(masks)))


@pytest.mark.parametrize("form", ["bayes", "log"])
def test_training_stays_finite_on_real_features_with_outliers(form, recipe):
    features, random = kx.Features("data/train", "exp/tri1"), np.random.default_rng(0)
    frames = np.concatenate([features[key] for key in list(features)[:30]])
    classes = np.digitize(frames[:, :1], np.quantile(frames[:, 0], [0.3, 0.6])).astype(np.int32)
    codebook = Gaussians(
        frames[::200].copy(), np.tile(frames.var(axis=0), (len(frames[::200]), 1)), 8
    )
    frames[5::97] *= 1e3
    frames[7::501] = 1e6
    batch = connectionist.Batch(frames, classes, np.ones(classes.shape, np.float32))
    start = TiedModel(
        np.full((3, len(codebook.means)), 1 / len(codebook.means), np.float32), codebook
    )
    model, losses = connectionist.train_connectionist(
        start,
        np.full(3, 1 / 3, np.float32),
        lambda _: [batch],
        [batch],
        len(frames),
        8,
        kx.TiedMixtureOptions(form=form, weight_prior=0.01),
        random,
    )
    assert losses[-1] < 0.9 * losses[0]
    assert np.isfinite(model.log_likelihoods(frames)).all()


def test_a_stored_network_has_its_context_step_and_bottleneck_multiplied_in():
    """The class shows only in the frame that is two later."""
    random = np.random.default_rng(0)
    frames = random.normal(5, 3, (8000, 2)).astype(np.float32)
    speech = [(frames, np.digitize(np.roll(frames[:, 0], -2), [4, 6]))]
    options = kx.TiedPosteriorOptions(
        context=1, context_step=2, hidden_units=32, bottleneck=2, input_noise=0, learning_rate=0.02
    )
    trained, _ = network.train_network(
        lambda _: speech, speech, frames, 8000, 3, 8, options, random
    )
    assert [matrix.shape for matrix, _ in trained.layers] == [(32, 10), (3, 32)]
    assert (trained.posteriors(frames).argmax(axis=1) == speech[0][1]).mean() > 0.95


@pytest.mark.parametrize("depth", [1, 2])
def test_a_product_network_multiplies_the_posteriors_of_two(depth):
    random = np.random.default_rng(0)

    def network(units, classes):
        sizes = [3 * 4, *[units] * depth, classes]
        layers = [(random.normal(size=(b, a)), random.normal(size=b)) for a, b in pairwise(sizes)]
        return Network(1, tuple(layers))

    first, second = network(6, 3), network(5, 2)
    pairs = np.array([[0, 0, 1, 2, 2], [0, 1, 1, 0, 1]])
    frames = random.normal(size=(9, 4))
    product = first.posteriors(frames)[:, pairs[0]] * second.posteriors(frames)[:, pairs[1]]
    joined = product_network(first, second, *pairs).posteriors(frames)
    np.testing.assert_allclose(joined, product / product.sum(axis=1, keepdims=True), atol=1e-9)
