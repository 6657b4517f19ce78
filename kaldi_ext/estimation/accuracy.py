"""Class posteriors from any model, by Bayes' rule."""

from collections.abc import Callable, Iterable

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.network import softmax
from kaldi_ext.models.tied import TiedModel


def class_posteriors(
    model: Gmm | TiedModel, priors: Floats, classes: Ints, frames: Floats
) -> Floats:
    """(frames, classes), where `classes` has the class of each pdf."""
    scale = model.scale if isinstance(model, TiedModel) else 1.0
    posteriors = softmax(model.log_likelihoods(frames) / scale + np.log(priors))
    return sum_rows(np.ascontiguousarray(posteriors.T), classes, int(classes.max()) + 1).T.astype(
        np.float32
    )


def frame_accuracy(
    posteriors_of: Callable[[Floats], Floats], speech: Iterable[tuple[Floats, Ints]]
) -> float:
    """The percentage of frames whose likeliest class is their label."""
    right = [posteriors_of(frames).argmax(axis=1) == labels for frames, labels in speech]
    return 100 * float(np.concatenate(right).mean())
