"""Cross-entropy training of the built-in network."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.estimation.descent import Schedule, descend, shuffled_batches
from kaldi_ext.options.kaldi import NetworkOptions
from kaldi_ext.types.network import Network, softmax

BATCH_SIZE = 512
_POOL_ROWS = 8 * BATCH_SIZE + 8  # of the dropout masks and the noise that batches draw from
Speech = tuple[Floats, Ints]  # an utterance's frames, and the class of each


def gradients(
    parameters: Sequence[Floats], inputs: Floats, classes: Ints, masks: Sequence[Floats]
) -> list[Floats]:
    """The gradients of the mean cross-entropy, in the order and shapes of `parameters`.

    parameters: an (outputs, inputs) matrix and then a bias, for each layer.
    inputs: (frames, spliced dim).  classes: (frames,).
    masks: the (frames, units) dropout of each rectified layer. The layers after those are linear.
    """
    matrices = parameters[::2]
    biases = parameters[1::2]
    layers = [inputs]
    for depth, (matrix, bias) in enumerate(zip(matrices, biases, strict=True)):
        layers.append(layers[-1] @ matrix.T)
        if depth < len(masks):
            _rectify(layers[-1], bias, masks[depth])
        else:
            layers[-1] += bias
    error = softmax(layers.pop())
    error[np.arange(len(classes)), classes] -= 1
    error /= len(classes)
    # Products of tiny errors would be slow subnormal numbers. Masking beats indexing here.
    error *= np.abs(error) >= 1e-15
    result = [error.T @ layers[-1], error.sum(axis=0)]
    for depth in range(len(layers) - 1, 0, -1):
        error = error @ matrices[depth]
        if depth <= len(masks):
            bias_gradient = _pass_back(error, layers[depth], masks[depth - 1])
        else:
            bias_gradient = error.sum(axis=0)
        result[:0] = error.T @ layers[depth - 1], bias_gradient
    return result


@compiled
def _rectify(values: Floats, bias: Floats, mask: Floats) -> None:
    for t in range(len(values)):
        for j in range(len(bias)):
            values[t, j] = max(values[t, j] + bias[j], np.float32(0)) * mask[t, j]


@compiled
def _pass_back(error: Floats, values: Floats, mask: Floats) -> Floats:
    """Take `error` back through the rectifier and the mask, and sum it over frames."""
    total = np.zeros(error.shape[1], error.dtype)
    for t in range(len(error)):
        for j in range(len(total)):
            error[t, j] *= mask[t, j] * np.float32(values[t, j] > 0)
            total[j] += error[t, j]
    return total


def evaluate(network: Network, speech: Iterable[Speech]) -> float:
    """The mean cross-entropy."""
    loss = 0.0
    num_frames = 0
    for frames, classes in speech:
        target_posteriors = network.posteriors(frames)[np.arange(len(classes)), classes]
        loss -= np.log(target_posteriors).sum(dtype=float)
        num_frames += len(classes)
    return loss / num_frames


def train_network(
    epoch: Callable[[np.random.Generator], Iterable[Speech]],
    held_out: Sequence[Speech],
    sample: Floats,
    num_frames: int,
    num_classes: int,
    epochs: int,
    options: NetworkOptions,
    random: np.random.Generator,
) -> tuple[Network, list[float]]:
    """The network, and its held-out loss by epoch.

    `epoch` gives the `num_frames` of training speech in a new order.
    sample: (frames, dim), whose mean and standard deviation standardise the inputs.

    The result is a plain network. Its first layer includes the standardisation, and has columns
    of zeros for the frames that --context-step skips. Its last layer includes any bottleneck.
    """
    width = 2 * options.context + 1
    units = options.hidden_units
    mean = sample.mean(axis=0)
    scale = 1 / np.maximum(sample.std(axis=0), 1e-3)
    bottleneck_sizes = [options.bottleneck] if options.bottleneck else []
    sizes = [width * len(mean), *[units] * options.hidden_layers, *bottleneck_sizes, num_classes]
    parameters = []
    for inputs, outputs in pairwise(sizes):
        stddev = np.float32(inputs**-0.5)
        parameters += [random.standard_normal((outputs, inputs), np.float32) * stddev]
        parameters += [np.zeros(outputs, np.float32)]
    # Drawing fresh random numbers for each batch would cost as much as the matrix products.
    is_kept = random.random(_POOL_ROWS * units, np.float32) >= options.dropout
    masks = np.where(is_kept, np.float32(1 / (1 - options.dropout)), np.float32(0))
    noise = random.standard_normal(_POOL_ROWS * sizes[0], np.float32)
    noise *= np.float32(options.input_noise)

    def draw(pool: Floats, rows: int, columns: int) -> Floats:
        start = random.integers(len(pool) - rows * columns)
        return pool[start : start + rows * columns].reshape(rows, columns)

    def batch_gradients(batch: tuple[Floats, ...]) -> list[Floats]:
        inputs, classes = batch
        dropped = [draw(masks, len(classes), units) for _ in range(options.hidden_layers)]
        return gradients(parameters, inputs + draw(noise, *inputs.shape), classes, dropped)

    def batches() -> Iterable[tuple[Floats, ...]]:
        standard = (((frames - mean) * scale, classes) for frames, classes in epoch(random))
        return shuffled_batches(standard, BATCH_SIZE, options.context, random, options.context_step)

    def network() -> Network:
        layers = list(zip(parameters[::2], parameters[1::2], strict=True))
        reach = options.context * options.context_step
        first = np.zeros((units, 2 * reach + 1, len(mean)), np.float32)
        first[:, :: options.context_step] = parameters[0].reshape(units, width, -1) * scale
        layers[0] = first.reshape(units, -1), parameters[1] - first.sum(axis=1) @ mean
        if bottleneck_sizes:
            down, inner_bias = layers[-2]
            up, bias = layers[-1]
            layers[-2:] = [(up @ down, up @ inner_bias + bias)]
        return Network(reach, tuple(layers))

    rates = [options.learning_rate] * len(parameters)
    seconds = np.inf if options.max_minutes is None else 60 * options.max_minutes
    schedule = Schedule(epochs, math.ceil(num_frames / BATCH_SIZE), rates, seconds)
    losses = descend(
        parameters, batch_gradients, batches, lambda: evaluate(network(), held_out), schedule
    )
    return network(), losses
