"""Each `conf/model.conf` that stock Vosk loads gives words, also where stock Vosk then aborts."""

from pathlib import Path

import numpy as np
import pytest
import voices
import vosk
from chain_models import edit, opened

from kaldi_ext.corpora.audio.clips import store
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.recognition.specs import ChainSpec

pytestmark = pytest.mark.usefixtures("chain_recipe")
CONFIG = "vosk/conf/model.conf"


def heard(folder="vosk"):
    """Two words, with a pause between them that is long enough for an endpoint."""
    random = np.random.default_rng(0)
    first, second = (voices.speak([word], random, pause_share=0) for word in ("rami", "vino"))
    samples = np.concatenate([first, np.tile(first[: voices.RATE // 5], 15), second])
    (words,) = recognise(ChainSpec(opened(folder)), [store(samples, voices.RATE, Path("clip.raw"))])
    return words


def test_a_bare_boolean_is_true_and_a_name_may_have_capitals():
    edit(CONFIG, b"--frame-sub", b"--minimize\n--word_determinize # on\n--Frame-Sub")
    vosk.Model("vosk")
    folder = opened("vosk")
    assert folder.decoder_options["word-determinize"] == "true"
    assert folder.mended_options == {"minimize": "false"}
    folder.copy_to(Path("copy"))
    vosk.KaldiRecognizer(vosk.Model("copy"), voices.RATE)
    assert [word.text for word in heard()] == ["rami", "vino"]


@pytest.mark.parametrize(
    ("line", "message"), [(b"--minimize=", "cannot be ''"), (b"--beam", "needs a value")]
)
def test_a_missing_value_is_refused_as_by_stock_vosk(line, message):
    edit(CONFIG, b"--beam=13.0", line)
    with pytest.raises(KaldiExtError, match=message):
        opened("vosk")
    with pytest.raises(Exception, match="Failed to create"):
        vosk.Model("vosk")


@pytest.mark.parametrize("name", ["frame-subsampling-factor", "endpoint.silence-phones"])
def test_an_option_that_vosk_cannot_do_without_is_added(name):
    edit(CONFIG, f"--{name}".encode(), b"#")
    folder = opened("vosk")
    assert folder.subsampling == 3
    assert [word.text for word in heard()] == ["rami", "vino"]
    folder.copy_to(Path("copy"))
    assert f"--{name}=" in Path("copy/conf/model.conf").read_text()
    assert name not in Path(CONFIG).read_text()


def test_a_silence_phone_that_is_listed_twice_is_refused():
    edit(CONFIG, b"=1:2", b"=2:2")
    with pytest.raises(KaldiExtError, match="lists a phone twice"):
        opened("vosk")


@pytest.mark.parametrize("factor", [b"1", b"2"])
def test_speech_goes_on_after_a_pause_at_another_frame_rate(factor):
    edit(CONFIG, b"factor=3", b"factor=" + factor)
    last = heard()[-1]
    assert 3.5 < last.end < 5.5
