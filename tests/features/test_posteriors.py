"""A network's outputs as checked probabilities."""

from itertools import product

import numpy as np
import pytest

import kaldi_ext as kx
from kaldi_ext.features.posteriors import as_probabilities, priors_from


def test_each_kind_of_posterior_is_checked_against_its_row_sums():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(5), 9)
    forms = {
        "probabilities": probabilities,
        "log-probabilities": np.log(probabilities),
        "logits": np.log(probabilities) + 3,
    }
    allowed = {
        ("logits", "log-likelihoods"),
        ("log-probabilities", "logits"),
        *((k, k) for k in forms),
    }
    for real, claimed in product(forms, [*forms, "log-likelihoods"]):
        if (real, claimed) in allowed:
            np.testing.assert_allclose(
                as_probabilities(forms[real], claimed, 5), probabilities, 1e-5
            )
        else:
            with pytest.raises(kx.KaldiExtError, match="by its row sums"):
                as_probabilities(forms[real], claimed, 5)


def test_a_class_without_frames_gets_a_floored_prior():
    assert priors_from(np.array([10.0, 0]))[1] > 1e-5
