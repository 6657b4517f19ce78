"""`adapt-nnet` with speech of the old kind, and on a model that was adapted before."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
from adapting import QUICK, summary_of, vosk_error_rate
from chain_models import NEW_VOICE, load
from scipy.special import softmax
from scipy.stats import entropy

pytestmark = pytest.mark.usefixtures("chain_recipe")


def scores_of_the_old_voice(folder):
    """The original's scores and the folder's, on speech that neither was trained on."""
    samples = 32768 * np.concatenate([x for _, x in voices.sentences(5, seed=99)])
    models = load("vosk"), load(folder)
    inputs = models[0].front_end.inputs(models[0].front_end.features(samples.astype(np.float32)))
    return [model.input_scores(inputs) for model in models]


def drift(folder):
    """The divergence of the folder's posteriors from the original's."""
    return entropy(*softmax(scores_of_the_old_voice(folder), axis=2), axis=1).mean()


def drift_at_any_scale(folder):
    """The share of the folder's scores that no scaling of the original's explains."""
    centred = [(x - x.mean(axis=1, keepdims=True)).ravel() for x in scores_of_the_old_voice(folder)]
    return 1 - np.corrcoef(centred)[0, 1] ** 2


def test_forgetting_is_prevented_by_default_and_more_by_old_speech(run):
    voices.write_folder(Path("speech"), 20, seed=20, formant_scale=NEW_VOICE)
    sounds = [samples for _, samples in voices.sentences(24, seed=21)]
    soundfile.write("old.wav", np.concatenate(sounds), voices.RATE)
    line = "adapt-nnet --layers all --epochs 12 vosk speech"
    run(line, "--verdict=false", "--prevent-forgetting=false", "plain")
    run(line, "--verdict=false", "default")
    printed = run(line, "--keep-data=old.wav", "kept").out
    assert drift_at_any_scale("default") < drift_at_any_scale("plain") / 2
    assert vosk_error_rate("default") < vosk_error_rate("vosk") / 2
    assert drift("kept") < drift("plain") / 3
    assert vosk_error_rate("kept") < vosk_error_rate("vosk") / 2
    assert "differs from the original in" in printed
    assert summary_of("kept")["verdict"]["old_speech"]["disagreement"] < 20


def test_old_speech_with_text_gets_its_error_rates(run, fails):
    voices.write_folder(Path("speech"), 4, seed=20, formant_scale=1.1)
    voices.write_folder(Path("old"), 8, seed=21)
    line = "adapt-nnet --layers output --epochs 1 --keep-data old vosk speech"
    printed = run(line, "new").out
    old = summary_of("new")["verdict"]["old_speech"]
    assert f"Word errors on {old['words']} held-out words of the old kind: 0.00% before" in printed
    assert "leave out --prevent" in fails(line, "--prevent-forgetting=false", "again")
    for path in Path("old").glob("*.wav"):
        path.write_text("no audio")
    assert "--keep-data old has no speech" in fails(line, "again")


def test_whoever_adapts_again_is_given_the_command_to_run(run):
    voices.write_folder(Path("my speech"), 3, seed=20, formant_scale=1.1)
    voices.write_folder(Path("more"), 3, seed=21, formant_scale=1.1)
    Path("vosk/README").write_text("A model")
    assert "adapted before" not in run(QUICK, "--export=clean", "vosk", "my speech", "first").err
    (warning,) = run(QUICK, "first", "more", "second").err.splitlines()
    _, *words = shlex.split(warning.partition("at once: ")[2])
    assert "Training speech: 6 utterances" in run(QUICK, *words[1:]).out
    assert summary_of("NEW-MODEL")["model"] == str(Path("vosk").absolute())
    assert "ORIGINAL-MODEL EARLIER-SPEECH" in run(QUICK, "clean", "more", "third").err
