"""Whisper and CTC models: what they recognise, where they cut, and which are refused."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import transformers
from safetensors.torch import load_file, save_file

import kaldi_ext as kx
from kaldi_ext.corpora.audio.clips import store
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.recognition.labels import utterances
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.recognition.recogniser import SpeechPiece
from kaldi_ext.recognition.vad import RATE, SpokenStretch, speech_in
from kaldi_ext.recognition.whisper.folder import mended_files, whisper_language
from kaldi_ext.recognition.whisper.packing import packed
from kaldi_ext.recognition.whisper.recogniser import WhisperRecogniser
from kaldi_ext.recognition.whisper.words import whole_words
from kaldi_ext.recognition.word_boundaries import RoughTiming, timed_in_clip
from kaldi_ext.scoring.wer import sentence_errors
from kaldi_ext.text.normaliser import Normaliser

SPEECH = Path(__file__).parents[1] / "data/speech"
TEXTS = [
    "the children walked to the school in the morning",
    "please call me again at seven",
    "my father was a good friend of the doctor",
]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spoken(number):
    return soundfile.read(SPEECH / f"english{number}.ogg", dtype="float32")[0]


def silence(seconds):
    return np.random.default_rng(0).normal(0, 1e-4, seconds * RATE).astype(np.float32)


def chords(seconds):
    times = np.arange(seconds * RATE) / RATE
    roots = np.array([220, 294, 247, 330])[(2 * times).astype(int) % 4]
    fading = np.exp(-4 * (times % 0.5))
    return sum(0.1 * fading * np.sin(2 * np.pi * roots * x * times) for x in (1, 1.25, 1.5, 2))


def clip_of(name, *parts):
    return store(np.concatenate(parts), RATE, Path(name))


@pytest.mark.parametrize("level", [1, 0.02])
def test_speech_is_found_between_silence_and_music(level):
    parts = silence(3), spoken(1), chords(6), spoken(2), silence(2)
    first, second = speech_in(clip_of("clip", *(level * part for part in parts)))
    second_start = 9 + len(spoken(1)) / RATE
    assert [first.start, second.start] == pytest.approx([3, second_start], abs=0.3)
    assert [first.end, second.end] == pytest.approx([second_start - 6, second_start + 2], abs=0.6)
    assert not list(speech_in(clip_of("zeros", np.zeros(RATE))))


def test_the_detector_is_told_to_send_nothing_before_it_is_loaded():
    program = f"""
import os, pathlib, sys
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.recognition.vad import speech_in
def audit(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"))
        sys.stdout.flush()
        os._exit(0)
sys.addaudithook(audit)
list(speech_in(Clip(pathlib.Path("{clip_of("clip", spoken(1)).path}"), 16000, 0, 16000)))
"""
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    without_torch = "import sys; sys.modules['torch'] = sys.modules['transformers'] = None"
    command = [sys.executable, "-c", without_torch + program]
    assert subprocess.run(command, env=environment, capture_output=True).stdout == b"1\n"


def test_speech_is_cut_at_long_pauses_and_else_at_the_widest():
    spans = [(0, 1), (1.5, 2), (4, 10), (10.1, 16), (16.9, 20), (20.2, 25)]
    assert list(utterances(spans)) == [slice(0, 2), slice(2, 4), slice(4, 6)]
    fluent = [(n, n + 1) for n in range(30)]
    assert list(utterances(fluent)) == [slice(0, 15), slice(15, 30)]
    assert not list(utterances([]))


def test_short_stretches_share_windows_and_get_their_own_words_back():
    first, second = packed([np.full(10 * n, n) for n in (17, 16, 5, 4)], rate=10)
    assert (first.members, second.members) == ([0, 2, 3], [1])
    assert first.samples[[0, 172, 180, 240, -1]].tolist() == [17, 0, 5, 4, 4]
    np.testing.assert_allclose(first.ends, [17, 22.4, 26.8])
    words = [TimedWord("a", 1, 2), TimedWord("b", 16.9, 18)]
    assert first.dealt_out(words) == [words[:1], [TimedWord("b", -0.5, 0.6)], []]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (" AT|&T| is", "AT&T is"),
        ("今|天|好。|我|用|i|Phone|了", "今天好。 我用iPhone了"),
        ("สว|ัส|ดี| ค|รับ", "สวัสดี ครับ"),
    ],
)
def test_only_a_space_or_the_end_of_a_phrase_ends_a_word(parts, words):
    found = whole_words(TimedWord(text, 0, 1, 1) for text in parts.split("|"))
    assert [word.text for word in found] == words.split()


def test_a_language_without_rules_for_numbers_can_be_named():
    normaliser = Normaliser(["salom"], "uz")
    assert (normaliser.language, normaliser.words("Salom 12")) == ("uz", ["salom", "12"])
    assert Normaliser(["zwei"], "deu").words("2") == ["zwei"]


def test_rough_times_move_to_the_sound_and_into_the_clip():
    samples = silence(2)
    for start, end in (0.2, 0.7), (1.3, 1.8):
        samples[round(start * RATE) : round(end * RATE)] += np.sin(np.arange(RATE // 2) / 9) / 4
    stretch = SpokenStretch([(5, 6), (7, 8)], samples)
    rough = [TimedWord("mama,", 0, 0.7), TimedWord("lama", 1.0, 1.8)]
    words = timed_in_clip([(stretch, rough)], RoughTiming(0, 0, 6, 2, 8))
    np.testing.assert_allclose([x[1:3] for x in words], [(5.2, 5.7), (7.3, 7.8)], atol=0.05)


def test_the_parts_of_a_number_or_a_compound_are_one_word():
    parts = [(" At", 0.9), (" 7", 0.8), (".30", 0.4), (" T", 0.7), ("-shirts", 0.9), (" ", 1)]
    words = whole_words(TimedWord(text, 0, 1, confidence) for text, confidence in parts)
    assert [(x.text, x.confidence) for x in words] == [
        ("At", 0.9),
        ("7.30", 0.4),
        ("T-shirts", 0.7),
    ]


@pytest.mark.parametrize(
    ("end_of_text", "language", "code"),
    [
        (50257, "de_CH", "de"),
        (50257, "jv", "jw"),
        (50257, "", ""),
        (50257, "eo", None),
        (50256, "de", None),
    ],
)
def test_whisper_must_be_able_to_write_the_language(end_of_text, language, code):
    tokens = {"<|endoftext|>": end_of_text, "<|en|>": 50300, "<|de|>": 50301, "<|jw|>": 50302}
    added = [{"content": name, "id": number} for name, number in tokens.items()]
    Path("tokenizer.json").write_text(json.dumps({"added_tokens": added}))
    if code is None:
        with pytest.raises(KaldiExtError, match=f"cannot write the language {language}"):
            whisper_language(Path(), language)
    else:
        assert whisper_language(Path(), language) == code


def need_whisper():
    try:
        transformers.AutoConfig.from_pretrained("openai/whisper-tiny")
    except OSError:
        pytest.skip("Hugging Face cannot be reached")


def test_whisper_folders_are_mended_or_refused():
    need_whisper()
    sizes = {"d_model": 8, "encoder_ffn_dim": 8, "decoder_ffn_dim": 8, "decoder_layers": 2}
    sizes |= {"encoder_layers": 1, "encoder_attention_heads": 2, "decoder_attention_heads": 2}
    model = transformers.WhisperForConditionalGeneration(transformers.WhisperConfig(**sizes))
    model.save_pretrained("small")
    Path("small/generation_config.json").unlink()
    transformers.AutoTokenizer.from_pretrained("openai/whisper-tiny").save_pretrained("small")
    found = find_recogniser("small", Path())
    config = found.folder / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"alignment_heads": [[25, 6]]}))
    mended = json.loads(mended_files(found.folder)["config.json"])
    assert (mended["alignment_heads"], len(mended["lang_ids"])) == ([[1, 0], [1, 1]], 99)
    teacher = found.open()
    teacher.labels([clip_of("clip", spoken(2))])
    assert whisper_language(found.folder, teacher.guess_language([clip_of("clip", spoken(2))]))

    weights = load_file("small/model.safetensors")
    del weights["model.decoder.layers.1.fc1.weight"]
    save_file(weights, "small/model.safetensors")
    with pytest.raises(KaldiExtError, match="lacks 1 of its weights"):
        find_recogniser("small", Path())


def test_speech_with_too_many_tokens_is_heard_again_shorter():
    def decode(windows, language):
        for window in windows:
            words = [TimedWord(" a", start, start + 1, 1) for start in window.starts]
            yield words if len(window.samples) < 7 * RATE and window.samples.min() >= 0 else None

    teacher = object.__new__(WhisperRecogniser)
    teacher._decode = decode
    long = np.random.default_rng(0).random(10 * RATE)
    long[4 * RATE - 3200 : 4 * RATE + 3200] = 0
    halved, endless, short = teacher._decode_speech([long, -long, long[:RATE]], "en")
    assert [word.start for word in halved] == pytest.approx([0, 4], abs=0.05)
    assert (endless, len(short)) == (None, 1)


def test_whisper_labels_each_clip_and_hears_again_what_it_passed_over(monkeypatch):
    need_whisper()
    decode = WhisperRecogniser._decode

    def passing_over_the_last(teacher, windows, language):
        for window, words in zip(windows, decode(teacher, windows, language), strict=True):
            end = window.starts[-1] if len(window.members) > 1 else np.inf
            yield [word for word in words if word.end < end]

    monkeypatch.setattr(WhisperRecogniser, "_decode", passing_over_the_last)
    clips = [
        clip_of("long", spoken(1), silence(3), spoken(2)),
        clip_of("music", chords(5)),
        clip_of("short", spoken(3)),
    ]
    teacher = find_recogniser("openai/whisper-tiny", Path()).open()
    (first, second), none, (third,) = teacher.labels(clips)
    assert not none
    assert second.start == pytest.approx(3 + len(spoken(1)) / RATE, abs=0.3)
    for label, text in zip((first, second, third), TEXTS, strict=True):
        heard = Normaliser(" ".join(TEXTS).split(), "en").words(" ".join(label.words))
        assert sentence_errors(text.split(), heard).rate < 50  # another's text has over 85
        assert 0.5 < np.mean(label.confidences) < 1


def save_ctc_model(folder, **settings):
    """It has random weights, and the outputs: blank, a space, and two letters."""
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    sizes |= {"intermediate_size": 8, "conv_dim": [8] * 7, "num_conv_pos_embedding_groups": 2}
    transformers.Wav2Vec2ForCTC(
        transformers.Wav2Vec2Config(vocab_size=4, **sizes, **settings)
    ).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    Path("vocab.json").write_text(json.dumps({"<pad>": 0, "|": 1, "A": 2, "B": 3}))
    transformers.Wav2Vec2CTCTokenizer("vocab.json").save_pretrained(folder)


def test_a_ctc_model_gives_words_as_sure_as_their_least_sure_frame():
    save_ctc_model("ctc")
    teacher = find_recogniser("ctc", Path()).open()
    posteriors = torch.full((8, 4), 1e-6)
    posteriors[range(8), [0, 2, 2, 3, 1, 3, 0, 3]] = 1
    posteriors[2, 0] = 0.25
    teacher._model.lm_head.register_forward_hook(lambda *_: posteriors.log()[None])
    ((label,),) = teacher.labels([clip_of("clip", silence(2), spoken(1))])
    assert (label.words, label.confidences) == (["AB", "BB"], [0.8, 1.0])
    assert label.start == pytest.approx(2, abs=0.3)


def test_mms_takes_the_languages_adapter_and_an_unknown_letter_splits_no_word():
    save_ctc_model("mms", adapter_attn_dim=2, do_stable_layer_norm=True)
    letters = {"<pad>": 0, "|": 1, "<unk>": 2}
    names = "eng", "deu", "srp-script_latin", "srp-script_cyrillic"
    Path("vocab.json").write_text(json.dumps({x: letters | {x[0]: 3} for x in names}))
    transformers.Wav2Vec2CTCTokenizer("vocab.json", target_lang="eng").save_pretrained("mms")
    weights = transformers.AutoModelForCTC.from_pretrained("mms")._get_adapters()
    save_file({k: torch.ones_like(v) for k, v in weights.items()}, "mms/adapter.deu.safetensors")
    teacher = find_recogniser("mms", Path(), "de").open()
    assert (teacher._model.lm_head.weight == 1).all()
    logits = 9 * torch.eye(4)[[3, 2, 3, 1, 3]]
    teacher._model.lm_head.register_forward_hook(lambda *_: logits[None])
    (words,) = teacher.words([SpeechPiece(clip_of("clip", spoken(1)))])
    assert Normaliser().words(" ".join(word.text for word in words)) == ["d\ufffdd", "d"]
    for language, fault in {"": "give --language", "fr": "no adapter", "sr": "srp-script"}.items():
        with pytest.raises(KaldiExtError, match=fault):
            find_recogniser("mms", Path(), language)


def test_a_changed_teacher_does_not_get_the_labels_of_the_old_one():
    save_ctc_model("ctc")
    digest = find_recogniser("ctc", Path()).digest()
    Path("ctc").rename("moved")
    save_ctc_model("ctc")
    assert find_recogniser("moved", Path()).digest() == digest
    assert find_recogniser("ctc", Path()).digest() != digest


def test_what_is_no_teacher_is_refused():
    transformers.BertConfig().save_pretrained("bert")
    transformers.WhisperConfig().save_pretrained("no_weights")
    Path("empty").mkdir()
    for name, fault in {
        "nowhere": "is missing",
        "empty": "is no model",
        "bert": "is a bert model: give Whisper or a CTC model",
        "no_weights": "cannot be loaded",
    }.items():
        with pytest.raises(KaldiExtError, match=f"{name}:? {fault}"):
            find_recogniser(name, Path())


def test_a_ctc_model_transcribes_and_is_scored(run, fails):
    save_ctc_model("ctc")
    Path("speech").mkdir()
    soundfile.write("speech/a.wav", np.concatenate([silence(2), spoken(1)]), RATE)
    with kx.open_recogniser("ctc") as recogniser:
        words = recogniser.recognise(*soundfile.read("speech/a.wav", dtype="int16"))
    assert words[0].start > 1.5
    assert (
        "--language has no effect"
        in run("transcribe --language en --format json ctc speech out").err
    )
    segments = json.loads(Path("out/a.json").read_text())["segments"]
    assert [tuple(word.values()) for own in segments for word in own["words"]] == words

    Path("speech/a.txt").write_text(" ".join(word.text.lower() for word in words) + ", zebra.")
    (model,) = json.loads(run("evaluate --json - --report page.html speech ctc").out)["models"]
    assert (model["errors"], model["words"], model["unknown_words"]) == (1, len(words) + 1, {})
    assert "zebra" in Path("page.html").read_text()
    assert "--align true needs a Vosk" in fails("transcribe --align true ctc speech other")
    assert "--phrases needs" in fails("evaluate --phrases speech/a.txt speech ctc")


def test_a_mistyped_folder_is_missing_and_no_failure_of_the_hub(monkeypatch):
    def refuse(*_, **__):
        raise OSError("We couldn't connect")

    monkeypatch.setattr(transformers.AutoConfig, "from_pretrained", refuse)
    for name in "./modles/vosk", "modles/vosk.zip", "a/b/c":
        with pytest.raises(KaldiExtError, match=r"is missing$"):
            kx.open_recogniser(name)
    with pytest.raises(KaldiExtError, match="modles/vosk: is missing: no folder has this name"):
        kx.open_recogniser("modles/vosk")
