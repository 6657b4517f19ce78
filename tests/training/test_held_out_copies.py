"""No declared copy of held-out speech is trained on, or reaches the language model."""

from pathlib import Path

import numpy as np
import pytest

from kaldi_ext.corpora.audio.clips import resample, store, write_wav
from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.evaluation.speech import ScoredSpeech
from kaldi_ext.formats.text import write_lines
from kaldi_ext.steps.adapt_nnet.old_speech import OldSpeech, _pieces
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.steps.train_nnet.transcribed import divide_speech
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain import held_out
from kaldi_ext.training.chain.held_out import hold_out, without_copies

RATE = 4000
SPEEDS = {"": 100, "sp0.9-": 90, "sp1.1-": 110, "vol-": 100}
NO_DEV = ScoredSpeech([], [])


def data_dir(data: Path, numbers, prefixes=tuple(SPEEDS), seconds=2, num_speakers=1) -> Path:
    """Utterance N is noise of its own, and says the word `wN`. Only copies are in utt2uniq."""
    data.mkdir()
    rows = []
    for number in numbers:
        sound = np.random.default_rng(number).uniform(-0.3, 0.3, seconds * RATE)
        sound *= np.sin(np.arange(len(sound)) / 400) ** 2
        for prefix in prefixes:
            key = f"{prefix}u{number}"
            samples = resample(sound, SPEEDS[prefix], 100) * (0.5 if prefix == "vol-" else 1)
            write_wav(store(samples, RATE, data / "x.raw"), RATE, data / f"{key}.wav")
            rows.append((key, f"{prefix}s{number % num_speakers}", number))
    write_lines(data / "wav.scp", (f"{key} {data / key}.wav" for key, _, _ in rows))
    write_lines(data / "text", (f"{key} {word(number)}" for key, _, number in rows))
    write_lines(data / "utt2spk", (f"{key} {speaker}" for key, speaker, _ in rows))
    if any(prefixes):
        write_lines(data / "utt2uniq", (f"{key} u{number}" for key, _, number in rows))
    return data


def word(number: int) -> str:
    return "w" + "".join(chr(ord("a") + int(digit)) for digit in str(number))


def read(*paths: Path):
    source = JointSource([SpeechSource(path) for path in paths])
    return list(source.read(paths[0] / "decoded"))


def divided(recordings, dev=NO_DEV):
    return without_copies(recordings, dev)


def originals(speech) -> set[str]:
    return {item.origin.original for item in speech}


@pytest.mark.parametrize("num_speakers", [1, 24])
def test_copies_stay_in_training_unless_their_original_is_held_out(tmp_path, num_speakers):
    speech = divided(read(data_dir(tmp_path / "d", range(24), num_speakers=num_speakers)))
    assert (len(speech.training), speech.left_out) == (96, [])
    speech = hold_out(speech)
    assert {item.name for item in speech.held_out} == originals(speech.held_out)
    assert (len(speech.held_out), len(speech.training), len(speech.left_out)) == (6, 72, 18)
    assert not originals(speech.held_out) & originals(speech.training)


def test_originals_in_further_data_are_known_under_their_new_names(tmp_path):
    copies = data_dir(tmp_path / "copies", range(8), ["sp0.9-"])
    speech = hold_out(divided(read(copies, data_dir(tmp_path / "plain", range(8), [""]))))
    assert (len(speech.held_out), len(speech.training)) == (2, 12)


def test_pieces_of_a_long_recording_take_their_copies_with_them(tmp_path):
    recordings = read(data_dir(tmp_path / "d", [0], ["", "sp0.9-"], seconds=160))
    speech = hold_out(divided([piece for whole in recordings for piece in _pieces(whole)]))

    def seconds_of_original(item):
        speed = 0.9 if item.speaker.startswith("sp") else 1
        clip = item.clip
        return set(range(round(clip.first * speed / RATE), round(clip.end * speed / RATE)))

    scored, trained = (set().union(*map(seconds_of_original, x)) for x in speech[:2][::-1])
    assert (len(scored), len(trained)) == (40, 120)
    assert not scored & trained
    assert {item.speaker for item in speech.training} == {"s0", "sp0.9-s0"}


def test_dev_loses_what_has_a_copy_in_training_but_no_namesake(tmp_path):
    dev = ScoredSpeech(read(data_dir(tmp_path / "dev", [2, 3], [""])), [])
    speech = divided(read(data_dir(tmp_path / "d", range(3), ["sp0.9-"])), dev)
    assert [item.name for item in speech.dev] == ["u3"]
    assert speech.dev_left_out == [("u2", held_out.TRAINED_ON, "sp0.9-u2")]

    namesakes = data_dir(tmp_path / "namesakes", [7], [""])
    for name in "wav.scp", "text", "utt2spk":
        (namesakes / name).write_text("u2" + (namesakes / name).read_text()[2:])
    assert len(divided(read(namesakes), dev).dev) == 2


def test_old_speech_is_kept_apart_from_the_new(tmp_path):
    new = hold_out(divided(read(data_dir(tmp_path / "new", range(4), [""]))))
    copies = read(data_dir(tmp_path / "old", range(4), ["sp0.9-"]))
    old = OldSpeech([Path(x.name) for x in copies], copies, [], copies)
    old = old.apart_from(new)
    assert {path.name.removeprefix("sp0.9-") for path in old.inputs} == originals(new.training)
    assert {item.origin.original for item in old.held_out} == originals(new.held_out)


def test_a_new_language_has_each_trained_sentence_once_and_no_held_out_one(tmp_path):
    source = JointSource([SpeechSource(data_dir(tmp_path / "d", range(12)))])
    speech = divide_speech(source, NO_DEV, True, tmp_path / "audio")
    text = LmText([]).with_transcripts(speech.training, Normaliser())
    scored = [item.text for item in speech.held_out]
    assert len(scored) == 3
    assert sorted([*scored, *(x for (x,) in text.sentences)]) == sorted(map(word, range(12)))
