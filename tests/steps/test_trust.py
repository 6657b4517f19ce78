"""The weights of a teacher's labels, and what they do to training."""

import numpy as np
import pytest
import torch

from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.methods.adaptation import kl_regulariser
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.labelling.trust import frame_weights, known_runs, slot_confidences

PLACEMENTS = [AlignedSlot(n, (word,), n + 0.25, n + 1, 1) for n, word in enumerate("abxcdxe")]


def test_a_slot_of_several_words_is_as_sure_as_the_least_sure():
    text = "Pay $ 5 million, now."
    slots = Normaliser(language="en").slots(text)
    assert [slot.typed for slot in slots] == ["Pay", "$ 5 million,", "now."]
    assert slot_confidences(text, [0.9, 0.8, 0.3, 0.7, 0.6], slots) == [0.9, 0.3, 0.6]


def test_runs_of_known_words_keep_the_ends_of_the_clip_and_none_of_an_unknown_word():
    runs = list(known_runs(PLACEMENTS, lambda word: word != "x", seconds=8))
    assert runs == [(0, 2, slice(0, 2)), (3.25, 5, slice(3, 5))]
    assert list(known_runs(PLACEMENTS[:5], lambda word: word != "x", seconds=6))[1][1] == 6


def test_a_frame_weighs_as_its_word_and_a_pause_as_all_of_them():
    weights = frame_weights(PLACEMENTS[:2], [1.0, 0.5], np.array([0.1, 0.5, 1.1, 1.5]))
    assert weights.tolist() == [0.75, 1, 0.75, 0.5]


def test_the_regularisers_gradient_is_that_of_the_softened_divergence():
    scores, original = torch.randn(2, 5, 7, generator=torch.Generator().manual_seed(0))
    scores.requires_grad_()
    softened = [(x / kl_regulariser._TEMPERATURE).log_softmax(dim=1) for x in (scores, original)]
    divergence = torch.nn.functional.kl_div(*softened, reduction="sum", log_target=True)
    (kl_regulariser._WEIGHT * kl_regulariser._TEMPERATURE**2 * divergence).backward()
    gradient = kl_regulariser.divergence_gradient(scores.detach(), original)
    assert gradient.numpy() == pytest.approx(scores.grad.numpy(), abs=1e-6)
