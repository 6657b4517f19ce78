import logging
import os
import shutil
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import voices
from chain_models import unpack_recipe
from scipy.signal import resample_poly

import kaldi_ext as kx
from kaldi_ext.corpora.audio.clips import decode, store
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.directories.vosk.piece_graph import pair_piece_graph
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.chain import ChainInputOptions
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.recognition.specs import ChainSpec
from kaldi_ext.recognition.word_times import join_word_pieces
from kaldi_ext.text.normaliser import Normaliser

KALDI = "exp/chain/tdnnf"
SPOKEN = ["rami", "vino", "emir", "ami"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Its name has characters that Kaldi takes for a pipe, an offset and an option."""
    root = unpack_recipe(tmp_path_factory.mktemp("recogniser") / "-é | $x:12")
    shutil.copy(root / "data/lang/phones.txt", root / "lookahead")
    return root


def opened(root, name, graph="", phrases=()):
    options = ChainInputOptions(graph_dir=graph and str(root / graph))
    return ChainSpec(open_chain_dir(root / name, root, options), phrases=phrases)


def stored(folder, signals):
    return [store(x, voices.RATE, folder / f"{n}.raw") for n, x in enumerate(signals)]


def texts(words):
    return [word.text for word in words]


@pytest.mark.parametrize(("name", "graph"), [(KALDI, ""), (KALDI, "lookahead")])
def test_words_are_found_where_they_were_said(root, tmp_path, name, graph):
    random = np.random.default_rng(0)
    parts = [voices.speak([word], random, pause_share=0) for word in SPOKEN]
    edges = np.cumsum([0, *map(len, parts)]) / voices.RATE
    clips = stored(tmp_path, [np.concatenate(parts), np.zeros(0), np.zeros(9), np.zeros(16000)])
    words, *silences = recognise(opened(root, name, graph), clips)
    assert texts(words) == SPOKEN
    expected = [(start + 0.25, end - 0.25) for start, end in pairwise(edges)]
    np.testing.assert_allclose([word[1:3] for word in words], expected, atol=0.06)
    assert all(0.5 < word.confidence <= 1 for word in words)
    assert silences == [[], [], []]


@pytest.mark.parametrize("name", [KALDI, "vosk", "old_vosk"])
def test_hard_speech_gives_the_same_unsure_words_in_any_order(root, tmp_path, name):
    clips = stored(tmp_path, [x for _, x in voices.sentences(4, 1, formant_scale=1.25)])
    directory = opened(root, name)
    heard = recognise(directory, clips)
    assert min(word.confidence for words in heard for word in words) < 0.9
    assert recognise(directory, clips[::-1]) == heard[::-1]


def test_batches_keep_the_time_of_each_clip(root, tmp_path):
    clips = stored(tmp_path, [x for _, x in voices.sentences(3, 2)])
    directory = opened(root, KALDI, "lookahead")
    alone = recognise(directory, clips)
    batched = recognise(directory, clips, in_batches=True)
    assert list(map(texts, batched)) == list(map(texts, alone)) != [[]] * 3
    starts = [[word.start for words in heard for word in words] for heard in (alone, batched)]
    np.testing.assert_allclose(*starts, atol=0.002)


@pytest.mark.parametrize("in_batches", [False, True])
def test_an_endpoint_in_the_last_block_loses_no_speech(root, tmp_path, in_batches):
    """The search lags behind the audio, and has not reached the end of the last word by then."""
    samples = voices.speak(SPOKEN, np.random.default_rng(0), pause_share=0)[: 2 * voices.RATE]
    clips = stored(tmp_path, [samples, samples])
    [expected, _] = recognise(opened(root, "vosk"), clips)
    shutil.copytree(root / "vosk", tmp_path / "hasty")
    with open(tmp_path / "hasty/conf/model.conf", "a") as config:
        config.write("--endpoint.rule5.min-utterance-length=1.55\n")
    heard = recognise(opened(tmp_path, "hasty"), clips, in_batches=in_batches)
    assert texts(expected) == SPOKEN
    assert [[word[:3] for word in words] for words in heard] == [[x[:3] for x in expected]] * 2


def test_without_links_and_in_any_temporary_folder(root, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(root))
    config = (root / "vosk/conf/mfcc.conf").read_bytes()
    clips = stored(tmp_path, [voices.speak(SPOKEN, np.random.default_rng(0))])
    assert texts(recognise(opened(root, "vosk"), clips)[0]) == SPOKEN
    assert (root / "vosk/conf/mfcc.conf").read_bytes() == config
    assert not list(root.glob("kaldi-ext-*"))


def test_phrases_are_all_that_is_heard(root, tmp_path):
    """This graph's words are renumbered, which stock Vosk's grammars get wrong."""
    random = np.random.default_rng(0)
    clips = stored(tmp_path, [voices.speak(words, random) for words in (SPOKEN, ["lune", "vela"])])
    inside, outside = recognise(opened(root, "vosk", phrases=[SPOKEN, ["nove"]]), clips)
    assert texts(inside) == SPOKEN
    assert set(texts(outside)) <= {*SPOKEN, "nove"}
    with pytest.raises(KaldiExtError, match=r"HCLG\.fst is a static graph"):
        recognise(opened(root, "old_vosk", phrases=[SPOKEN]), clips)


@pytest.mark.skipif("VOSK_MODEL" not in os.environ, reason="VOSK_MODEL is not set")
@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="espeak-ng is not installed")
def test_other_speech_is_not_forced_onto_a_phrase(tmp_path):
    clips = []
    for number, text in enumerate(["turn on the light", "many people were reading newspapers"]):
        subprocess.run(["espeak-ng", "-v", "en-us", "-w", tmp_path / "x.wav", text], check=True)
        clips.append(decode(tmp_path / "x.wav", tmp_path / f"{number}.raw"))
    directory = open_chain_dir(Path(os.environ["VOSK_MODEL"]), tmp_path)
    inside, outside = recognise(
        ChainSpec(directory, phrases=[["turn", "on", "the", "light"]]), clips
    )
    assert texts(inside) == ["turn", "on", "the", "light"]
    assert set(texts(outside)) == {"[unk]"}


def test_cuts_fall_into_pauses(tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.1, 120 * voices.RATE)
    for start, end in (24, 24.5), (30, 30.05), (66, 66.6), (89, 89.4):
        samples[round(start * voices.RATE) : round(end * voices.RATE)] *= 0.1
    [clip] = stored(tmp_path, [samples])
    pieces = cut_at_pauses(clip, 30)
    assert [piece.first for piece in pieces] == [0, *(piece.end for piece in pieces[:-1])]
    ends = [piece.end / voices.RATE for piece in pieces]
    np.testing.assert_allclose(ends, [24.25, 66.3, 89.2, 120], atol=0.12)
    assert cut_at_pauses(clip, 100) == [clip]


def test_word_pieces_are_joined():
    pieces = [("un@@", 0, 1, 0.9), ("do@@", 1, 2, 0.4), ("ne", 2, 3, 1), ("a@@", 3, 4, 1)]
    joined = join_word_pieces(TimedWord(*piece) for piece in pieces)
    assert joined == [("undone", 0, 3, 0.4), ("a", 3, 4, 1)]


@pytest.mark.parametrize(
    "contents",
    [
        b"Turn on!\n\nRoom 2\nturn on\n[unk]\nturn xyzzy\n",
        "Turn on!\r\n \r\nRoom 2\r\n\r\n\r\nturn xyzzy".encode("utf-16"),
        b'["Turn on!",\n "Room 2", "[unk]", "", "", "turn xyzzy"]',
    ],
)
def test_phrases_are_read_as_people_write_them(tmp_path, caplog, contents):
    (tmp_path / "phrases").write_bytes(contents)
    normaliser = Normaliser(["turn", "on", "room", "two", "[unk]"], "en")
    logging.getLogger("kaldi_ext").propagate = True
    assert read_phrases(tmp_path / "phrases", normaliser, ReadingOptions()) == [
        ("turn", "on"),
        ("room", "two"),
    ]
    assert f"xyzzy ({tmp_path / 'phrases'}:" in caplog.text
    assert "6); correct them" in caplog.text


@pytest.mark.parametrize(
    ("text", "fault"), [(" \n", "write a phrase"), ("a xyzzy", "lacks: xyzzy")]
)
def test_a_list_with_no_phrase_is_refused(tmp_path, text, fault):
    (tmp_path / "phrases").write_text(text)
    with pytest.raises(KaldiExtError, match=fault):
        read_phrases(tmp_path / "phrases", Normaliser(["a"], "en"), ReadingOptions())


@pytest.mark.parametrize("name", ["vosk", KALDI])
def test_an_array_of_any_type_and_rate_is_recognised(root, name):
    samples = voices.speak(SPOKEN, np.random.default_rng(0))
    doubled = resample_poly(samples, 2, 1)
    with kx.open_recogniser(root / name) as recogniser:
        expected = recogniser.recognise(samples, voices.RATE)
        assert texts(expected) == SPOKEN
        for array, rate in [
            ((samples * 2**15).astype(np.int16), voices.RATE),
            ((samples * 2**31).astype(np.int32), voices.RATE),
            ((samples * 2**15 + 2**15).astype(np.uint16), float(voices.RATE)),
            ((samples * 2**15).astype(int).tolist(), voices.RATE),
            (np.stack([doubled, doubled], axis=1), 2 * voices.RATE),
        ]:
            words = recogniser.recognise(array, rate)
            assert texts(words) == SPOKEN
            assert words[-1].end == pytest.approx(expected[-1].end, abs=0.04)
        assert recogniser.recognise([], 8000) == recogniser.recognise([0.1], 44100) == []
        for array, rate, fault in [
            ([0.0, np.nan], 8000, "NaN"),
            (samples, 0, "the rate is 0"),
            (samples, np.nan, "the rate is nan"),
            (samples, "8000", "the rate is '8000'"),
            (samples[None], 8000, "shape"),
            (b"bytes", 8000, "integers or floats"),
        ]:
            with pytest.raises(KaldiExtError, match=fault):
                recogniser.recognise(array, rate)
    with pytest.raises(KaldiExtError, match="closed"):
        recogniser.recognise(samples, voices.RATE)


def test_a_recogniser_that_is_dropped_leaves_no_files(root, tmp_path, monkeypatch):
    archive = shutil.make_archive(tmp_path / "model", "zip", root, "vosk")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    recogniser = kx.open_recogniser(archive)
    samples = voices.speak(SPOKEN, np.random.default_rng(0))
    assert texts(recogniser.recognise(samples, voices.RATE)) == SPOKEN
    del recogniser
    assert os.listdir(tmp_path) == ["model.zip"]


def test_the_digest_covers_the_graph_that_is_searched(root, tmp_path):
    shutil.copytree(root / "vosk", tmp_path / "vosk")
    digests = [opened(tmp_path, "vosk").digest()]
    for fst in "Gr.fst", "HCLr.fst":
        shutil.copytree(root / "vosk/graph", tmp_path / "vosk/graph_pieces", dirs_exist_ok=True)
        with open(tmp_path / "vosk/graph_pieces" / fst, "ab") as stream:
            stream.write(b"\0")
        pair_piece_graph(tmp_path / "vosk", 1.0)
        digests.append(opened(tmp_path, "vosk").digest())
    assert len(set(digests)) == 3
