"""Recordings are cut and checked, and what is left out has its true cause."""

import numpy as np
import pytest
import voices
from chain_models import lexicon_of, load, unpack_recipe
from long_speech import long_speech

from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.corpora.audio.clips import store
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.tally import HAS_OOV_WORDS, LeftOut
from kaldi_ext.steps.adapt_nnet.sources import left_out_lines
from kaldi_ext.training.chain import matching, supervision
from kaldi_ext.training.chain.cutting import LONGEST_SECONDS
from kaldi_ext.training.chain.matching import MatchScores, rejection_reasons


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return load(unpack_recipe(tmp_path_factory.mktemp("recipe")) / "vosk")


@pytest.fixture
def prepare(model, tmp_path):
    def run(*clips_and_texts):
        items = [Recording(f"r{n}", "", *item) for n, item in enumerate(clips_and_texts)]
        builder = supervision.SupervisionBuilder(model, lexicon_of(model), "")
        usable, left_out = builder.build(items, tmp_path / "examples")
        return [item.utterance for item in usable], left_out

    return run


@pytest.mark.parametrize(("count", "noise"), [(100, 0.0), (45, 0.01)], ids=["clean", "noisy"])
def test_a_long_recording_is_cut_with_all_its_words(count, noise, prepare, tmp_path):
    speech = long_speech(tmp_path / "long.raw", count, noise=noise)
    utterances, left_out = prepare((speech.clip, " ".join(speech.words)))
    assert not left_out
    assert [word for utterance in utterances for word in utterance.text.split()] == speech.words
    assert sum(x.clip.seconds for x in utterances) == pytest.approx(speech.clip.seconds)
    for utterance in utterances:
        assert utterance.clip.seconds <= LONGEST_SECONDS
        assert utterance.text.split() == speech.spoken_in(utterance.clip)


def test_a_text_far_too_long_is_refused_without_a_search(prepare, tmp_path, monkeypatch):
    speech = long_speech(tmp_path / "short.raw", 5)
    monkeypatch.delattr(Aligner, "scores")
    utterances, [left_out] = prepare((speech.clip, " ".join(speech.words * 10_000)))
    assert not utterances
    assert left_out.reason == supervision.TOO_SHORT


def test_faults_in_a_long_text_cost_little_and_are_named(prepare, tmp_path):
    speech = long_speech(tmp_path / "long.raw", 150)
    words = speech.words
    unspoken = np.random.default_rng(1).choice(voices.WORDS, 30).tolist()
    text = [*words[20:50], "zebra", *words[51:100], *unspoken, *words[100:]]
    utterances, left_out = prepare((speech.clip, " ".join(text)))
    assert all(x.text.split() == speech.spoken_in(x.clip) for x in utterances)
    assert sum(len(x.text.split()) for x in utterances) > 115
    assert utterances[-1].clip.end == speech.clip.end
    details = {item.reason: item.detail for item in left_out}
    assert details.keys() == {supervision.NO_TEXT, HAS_OOV_WORDS, supervision.NOT_FOUND}
    assert details[HAS_OOV_WORDS] == "zebra"
    assert len(details[supervision.NOT_FOUND].split()) == 30


def test_each_clip_that_is_left_out_has_its_own_cause(prepare, tmp_path):
    clips = [long_speech(tmp_path / f"{seed}.raw", 6, seed) for seed in range(6)]
    texts = [" ".join(speech.words) for speech in clips]
    hiss = np.random.default_rng(0).normal(0, 0.002, 25 * voices.RATE)
    silence = store(hiss, voices.RATE, tmp_path / "silence.raw")
    utterances, left_out = prepare(
        *(
            (x.clip, f"ANNA: [door slams] ({text}) (laughs)")
            for x, text in zip(clips, texts, strict=True)
        ),
        (clips[0].clip, texts[1]),
        (clips[0].clip.part(0, 0.3), texts[0]),
        (silence.part(0, 3), texts[0]),
        (silence, texts[0]),
        (clips[0].clip, "\u266a [music] \u266a"),
        (clips[0].clip, "ami 12"),
    )
    assert [utterance.text.split() for utterance in utterances] == [
        speech.words for speech in clips
    ]
    assert {item.name: item.reason for item in left_out} == {
        "r6": matching.MISMATCH,
        "r7": supervision.TOO_SHORT,
        "r8": matching.NO_SPEECH,
        "r9": matching.NO_SPEECH,
        "r10": supervision.EMPTY,
        "r11": HAS_OOV_WORDS,
    }


def test_noisy_speech_among_clean_is_kept_if_its_words_fit_in_their_order():
    clean = MatchScores(-0.3, lead=0.0, clarity=4.5, num_words=20, has_speech=True, is_noisy=False)
    noisy = clean._replace(fit=-1.9, lead=1.1, clarity=2.1)
    half_wrong = noisy._replace(clarity=4.4)
    reasons = rejection_reasons([*[clean] * 5, noisy, noisy._replace(lead=0.1), half_wrong])
    assert reasons[4:] == ["", "", matching.UNCLEAR, matching.MISMATCH]
    drowned = noisy._replace(fit=-4.0, lead=0.1, is_noisy=True)
    assert rejection_reasons([drowned, drowned]) == [matching.UNCLEAR] * 2


def test_the_remedy_for_unknown_words_is_named():
    *_, line = left_out_lines([LeftOut("a", HAS_OOV_WORDS, "zebra")])
    assert "--add-words true" in line
    assert "--language" in left_out_lines([LeftOut("a", HAS_OOV_WORDS, "12")])[-1]
