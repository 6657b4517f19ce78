"""Class posteriors from any model, by Bayes' rule."""

from collections.abc import Callable, Iterable

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.network import softmax


def pool_columns(values: Floats, classes: Ints, num_classes: int) -> Floats:
    """Add up the columns of (frames, columns) by their `classes`: (frames, num_classes)."""
    return sum_rows(np.ascontiguousarray(values.T), classes, num_classes).T


def class_posteriors(model: Emissions, priors: Floats, classes: Ints, frames: Floats) -> Floats:
    """(frames, classes) posteriors. priors, classes: (pdfs,), the prior and class of each pdf."""
    pdf_posteriors = softmax(model.log_likelihoods(frames) / model.scale + np.log(priors))
    return pool_columns(pdf_posteriors, classes, int(classes.max()) + 1).astype(np.float32)


def frame_accuracy(
    posteriors_of: Callable[[Floats], Floats], utterances: Iterable[tuple[Floats, Ints]]
) -> float:
    """The percentage of frames whose likeliest class is their label."""
    is_right = [posteriors_of(frames).argmax(axis=1) == labels for frames, labels in utterances]
    return 100 * float(np.concatenate(is_right).mean())
