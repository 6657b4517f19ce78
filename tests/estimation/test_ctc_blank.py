"""Telling a CTC network's outputs from posteriors in which one class is merely frequent."""

import numpy as np
import pytest

from kaldi_ext.estimation.ctc_blank import BestClasses, ctc_blank

BLANK = 30
PHONES = np.repeat(np.tile(np.arange(1, 11), 20), 8)  # 0 is silence
IS_ONSET = np.diff(PHONES, prepend=0) != 0
SPIKES = np.where(IS_ONSET, PHONES, BLANK)


def blank_of(classes, phones=PHONES, confidence=0.95, repeats=1):
    return ctc_blank([BestClasses(classes, np.full(len(classes), confidence), phones)], repeats)


@pytest.mark.parametrize("repeats", [1, 4])
def test_the_blank_is_found_at_any_frame_rate(repeats):
    assert blank_of(SPIKES.repeat(repeats), PHONES.repeat(repeats), repeats=repeats) == BLANK


def test_silence_is_no_blank_even_if_it_has_most_frames():
    phones = np.pad(PHONES, 10 * len(PHONES))
    states = np.where(phones, 10 * phones + np.arange(len(phones)) % 8, 0)  # each lasts a frame
    assert blank_of(states, phones) is None


def test_a_class_for_all_speech_is_no_blank():
    phones = np.pad(PHONES, 100)
    assert blank_of(np.sign(phones), phones) is None


def test_a_weak_network_or_a_few_phones_show_no_blank():
    assert blank_of(SPIKES, confidence=0.3) is None
    assert blank_of(SPIKES[:16], PHONES[:16]) is None
