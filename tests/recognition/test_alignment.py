"""The times of a text's words, whatever is wrong with the text."""

from itertools import pairwise

import numpy as np
import pytest
import voices
from chain_models import aligner_of, lexicon_of, load, unpack_recipe
from long_speech import long_speech

from kaldi_ext.alignment.subtitles import fit_cues
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.text.normaliser import Normaliser, Slot

NORMALISER = Normaliser(voices.WORDS)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return unpack_recipe(tmp_path_factory.mktemp("recipe"))


@pytest.fixture(scope="module")
def aligner(root):
    return aligner_of(load(root / "vosk"))


@pytest.fixture(scope="module")
def speech(root):
    return long_speech(root / "long.raw", 200)


def errors(timed, spans):
    """(words,): how far each word's worse end is from the truth, in seconds."""
    return np.abs(np.array([(word.start, word.end) for word in timed]) - spans).max(axis=1)


@pytest.mark.parametrize("layout", ["vosk", "old_vosk"])
def test_each_word_gets_its_time_in_a_long_recording(layout, root, speech):
    slots = NORMALISER.slots(" ".join(speech.words))
    timed = aligner_of(load(root / layout)).time_words(speech.clip, slots)
    assert speech.clip.seconds > 100
    assert [word.text for word in timed] == speech.words
    assert np.percentile(errors(timed, speech.spans), 95) < 0.1
    assert np.median([word.confidence for word in timed]) > 0.5


def test_typed_words_are_kept_and_an_unknown_one_is_timed_too(aligner, tmp_path):
    speech = long_speech(tmp_path / "short.raw", 5)
    first, second, _, fourth, fifth = speech.words
    text = f"[music] {first.title()}, {second} \u2014 Zebra ({fourth} {fifth}) ?"
    tag, *timed = aligner.time_words(speech.clip, NORMALISER.slots(text))
    assert " ".join(word.text for word in [tag, *timed]) == text
    assert (tag.end, tag.confidence, timed[2].confidence) == (timed[0].start, 0, 0)
    assert errors(timed[:3], speech.spans[:3]).max() < 0.15


def test_true_words_are_sure_and_wrong_ones_are_not(aligner, tmp_path):
    speech = long_speech(tmp_path / "short.raw", 30)
    wrong = range(2, 30, 4)
    text = list(speech.words)
    for number in wrong:
        others = [word for word in voices.WORDS if word not in text[number - 2 : number + 3]]
        text[number] = min(others, key=lambda word: len(set(word) & set(text[number])))
    timed = aligner.time_words(speech.clip, NORMALISER.slots(" ".join(text)))
    confidences = np.array([word.confidence for word in timed])
    assert np.median(np.delete(confidences, wrong)) > 0.95
    assert confidences[wrong].max() < 0.5


def test_the_search_recovers_from_missing_and_from_unspoken_text(aligner, speech):
    unspoken = np.random.default_rng(1).choice(voices.WORDS, 400).tolist()
    text = [*speech.words[20:120], *unspoken, *speech.words[120:]]
    timed = aligner.time_words(speech.clip, NORMALISER.slots(" ".join(text)))
    assert np.mean(errors(timed[:100] + timed[500:], speech.spans[20:]) < 0.15) > 0.95
    assert sum(word.confidence > 0 for word in timed[100:500]) < 5
    assert all(a.start <= a.end <= b.start for a, b in pairwise(timed))


def test_speech_is_found_though_silence_scores_best_in_every_frame(aligner, root, speech):
    """So it does in noise."""
    units = lexicon_of(load(root / "vosk")).states
    scores = 0.3 * aligner.scores(speech.clip.part(0, speech.spans[50, 0]))
    scores[:, units.loop_pdfs[units.phones == 1]] = scores.max(axis=1, keepdims=True) + 0.1
    placements = aligner.place_in(iter([scores]), NORMALISER.slots(" ".join(speech.words[:50])))
    assert [word for placement in placements for word in placement.words] == speech.words[:50]


def test_the_speech_chooses_among_readings(aligner, tmp_path):
    speech = long_speech(tmp_path / "short.raw", 5, seed=3)
    first, second, third, fourth, fifth = speech.words
    slots = [
        Slot("12", (("vela", "mare", "oli"), ("alu",), (first, second))),
        Slot("(unsaid)", (("lune", "rive"), ())),
        Slot("NAME:", ((), (third,))),
        Slot("3", ((fourth, fifth, "malo"), (fourth, fifth))),
    ]
    assert aligner.choose_words(aligner.scores(speech.clip), slots) == speech.words


@pytest.mark.parametrize("delay", [-0.7, 0.4])
def test_loose_cues_get_their_own_words(delay, aligner, speech):
    cues = []
    for first in range(5, 65, 5):
        start, end = speech.spans[first, 0], speech.spans[first + 4, 1]
        clip = speech.clip.part(start + delay, end + delay)
        cues.append(Recording("", "", clip, " ".join(speech.words[first : first + 5]), speech.clip))
    segment = cues[0]._replace(whole=None)
    *fitted, unchanged = fit_cues(aligner, NORMALISER, [*cues, segment])
    assert sum(speech.spoken_in(cue.clip) == cue.text.split() for cue in cues) < 3
    assert [speech.spoken_in(cue.clip) for cue in fitted] == [cue.text.split() for cue in cues]
    assert unchanged == segment


def test_a_cue_that_is_its_whole_recording_is_not_aligned(speech):
    cue = Recording("", "", speech.clip.part(0, speech.clip.seconds - 0.1), "alu", speech.clip)
    assert fit_cues(None, NORMALISER, [cue]) == [cue]
