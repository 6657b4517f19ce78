"""A real Vosk model, named by VOSK_MODEL. The speech is made by espeak-ng."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import vosk
from chain_models import lexicon_of, load, probe
from numpy.testing import assert_allclose

import kaldi_ext as kx
from kaldi_ext.corpora.audio.clips import decode
from kaldi_ext.features.front_end import FeatureExtractor
from kaldi_ext.formats.nnet3_model import write_nnet_file
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.scoring.wer import sentence_errors

pytestmark = pytest.mark.usefixtures("chain_recipe")

SUBJECTS = ["the doctor", "my brother", "a young woman", "our teacher", "the old farmer"]
VERBS = ["painted", "carried", "found", "wanted", "dropped", "bought"]
OBJECTS = ["a yellow chair", "three small boxes", "the broken window", "some fresh bread"]


@pytest.fixture
def folder():
    if "VOSK_MODEL" not in os.environ:
        pytest.skip("VOSK_MODEL does not name the folder of a Vosk model")
    return Path(os.environ["VOSK_MODEL"])


def test_a_model_written_unchanged_has_the_same_bytes(folder):
    model = load(folder)
    parameters = {
        (name, field): value
        for name in model.network.trainable
        for field, value in model.network.nnet.components[name].fields.items()
        if field.endswith("Params") and len(value)
    }
    assert len(parameters) >= len(model.network.trainable)
    write_nnet_file("same.mdl", model.file, parameters)
    assert Path("same.mdl").read_bytes() == model.directory.model.read_bytes()


def test_half_a_language_model_is_refused(folder, fails):
    grammar = shutil.copytree(folder, Path("cut"), copy_function=shutil.copyfile) / "graph/Gr.fst"
    if not grammar.exists():
        pytest.skip("VOSK_MODEL has a static graph")
    os.truncate(grammar, grammar.stat().st_size // 2)
    assert f"{grammar}: cut short" in fails("recover-tree cut new")


def test_the_denominator_has_every_path_of_any_words(folder):
    model = load(folder)
    no_counts = np.zeros((lexicon_of(model).states.phone_limit,) * 2)
    bigram = PhoneBigram.estimate(
        lexicon_of(model).states, lexicon_of(model).graph.successors(), no_counts
    )
    for words in np.random.default_rng(0).choice(
        list(lexicon_of(model).word_ids.values()), (100, 3)
    ):
        assert bigram.numerator(lexicon_of(model).graph.compile(words)).weights.min() > 0


def test_features_ivectors_and_outputs_are_kaldis(folder, kaldi):
    model = load(folder)
    front_end = model.front_end
    rate = front_end.rate
    samples = decode("probe/audio.wav", Path("audio.raw")).samples(rate).astype(np.int16)
    soundfile.write("audio.wav", samples, rate)
    Path("mfcc.conf").write_text((folder / "conf/mfcc.conf").read_text() + "\n--dither=0\n")
    extractor = folder / "ivector"
    kaldi(f"""
        compute-mfcc-feats --config=mfcc.conf "scp:echo u audio.wav |" ark:probe/mfcc.ark
        ivector-extract-online2 --max-count=100 --cmvn-config={extractor}/online_cmvn.conf \\
          --splice-config={extractor}/splice.conf --lda-matrix={extractor}/final.mat \\
          --global-cmvn-stats={extractor}/global_cmvn.stats --diag-ubm={extractor}/final.dubm \\
          --ivector-extractor={extractor}/final.ie \\
          "ark:echo u u |" ark:probe/mfcc.ark ark:probe/ivectors.ark""")
    features = probe("mfcc")
    ivector = probe("ivectors")[-1]
    with kx.write_table("ark:ivector.ark", kx.VECTOR) as write:
        write("u", ivector)
    kaldi(f"""
        nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --ivectors=ark:ivector.ark \\
          {model.directory.model} ark:probe/mfcc.ark ark:probe/scores.ark""")
    spectra = FeatureExtractor("mfcc", Path("mfcc.conf"))
    assert_allclose(spectra.compute(samples.astype(np.float32)), features, atol=1e-2)
    assert_allclose(front_end.extractor.extract(features, None), probe("ivectors"), atol=1e-3)
    inputs = {"input": features, "ivector": np.tile(ivector, (len(features), 1))}
    assert_allclose(model.input_scores(inputs), probe("scores"), atol=1e-3)
    assert_allclose(model.network.scores(inputs), probe("scores"), atol=1e-3)


def error_rate(model, recordings):
    vosk.SetLogLevel(-1)
    rate = soundfile.info(recordings[0]).samplerate
    recogniser = vosk.KaldiRecognizer(vosk.Model(str(model)), rate)
    counts = []
    for path in recordings:
        recogniser.AcceptWaveform(soundfile.read(path, dtype="int16")[0].tobytes())
        heard = json.loads(recogniser.FinalResult())["text"]
        counts.append(sentence_errors(path.with_suffix(".txt").read_text().split(), heard.split()))
    return sum(counts[1:], counts[0]).rate


def test_stock_vosk_halves_its_errors_on_a_robots_voice(folder):
    if not shutil.which("espeak-ng"):
        pytest.skip("espeak-ng is not installed")
    if "farmer" not in lexicon_of(load(folder)).word_ids:
        pytest.skip("VOSK_MODEL is not an English model")
    sentences = [f"{a} {b} {c}" for a in SUBJECTS for b in VERBS for c in OBJECTS]
    for number, text in enumerate(np.random.default_rng(0).permutation(sentences)[:45]):
        path = Path("speech" if number < 30 else "test", f"{number}.wav")
        path.parent.mkdir(exist_ok=True)
        subprocess.run(["espeak-ng", "-v", "en-gb-scotland", "-w", path, text], check=True)
        path.with_suffix(".txt").write_text(text)
    assert kx.adapt_nnet(folder, "speech", "new", kx.AdaptNnetOptions(layers="all")).is_adapted
    tests = sorted(Path("test").glob("*.wav"))
    assert error_rate("new", tests) < error_rate(folder, tests) / 2
