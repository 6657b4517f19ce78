"""Each format is read back by a library that is not ours, and by our own reader."""

import html
import json
import re
from itertools import pairwise
from pathlib import Path

import pympi
import pysubs2
import pytest
from hypothesis import given, settings, strategies as st
from praatio import textgrid as praat

from kaldi_ext.corpora.readers import ctm, elan, json_transcript, subtitles, textgrid
from kaldi_ext.corpora.readers.form import ReaderContext
from kaldi_ext.corpora.readers.tiers import transcript_of
from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord, Turn
from kaldi_ext.corpora.writers.captions import captions
from kaldi_ext.corpora.writers.forms import OUTPUT_FORMS
from kaldi_ext.options.transcribe import TranscribeOptions

SEEDED = settings(max_examples=20, derandomize=True, database=None, deadline=None)
AWKWARD = [
    *("<unk>", "[unk]", "<i>", "</b>", "R&D", "&amp;", "a-->b", "{\\an8}", "a\\Nb", '"so"', "a<b"),
    *("=1+1", "]]>", "<!--", "it's", "Straße,", "naïve.", "北京", "42", "\U0001f600", "x" * 50),
]
WORDS = st.sampled_from(AWKWARD) | st.text("abcdefgh", min_size=1, max_size=9)
MILLISECONDS = st.tuples(st.sampled_from([0, 0, 0, 1, 300, 900, 4_000_000]), st.integers(1, 900))


@st.composite
def transcripts(draw, speakers=("",)):
    turns = []
    clock = 0
    for speaker in speakers:
        words = []
        for text, (pause, length) in draw(st.lists(st.tuples(WORDS, MILLISECONDS), min_size=1)):
            clock += pause + length
            words.append(TimedWord(text, (clock - length) / 1000, clock / 1000, length / 1000))
        turns.append(Turn(speaker, words))
    return TimedTranscript("a talk.wav", None, clock / 1000 + 1, turns)


DIALOGUES = transcripts() | transcripts(["Anna", 'B <&> "C"', "Anna"])


def said(transcript, speaker=None):
    turns = [turn for turn in transcript.turns if speaker in (None, turn.speaker)]
    return [word for turn in turns for word in turn.words]


def spoken(text, seconds=0.3, pause=0.0):
    starts = (round(n * (seconds + pause), 3) for n in range(len(text.split())))
    words = [TimedWord(w, t, t + seconds, 1.0) for w, t in zip(text.split(), starts, strict=True)]
    return TimedTranscript("talk.wav", None, words[-1].end + 5, [Turn("", words)])


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")

    def written(name, transcript):
        form = OUTPUT_FORMS[name]
        path = folder / f"talk{form.suffix}"
        path.write_bytes(form.contents(transcript, folder))
        return path

    return written


def parsed(reader, path):
    return reader.parse(path.read_text("utf-8"), path)


def assert_cues_hold(cues, words):
    """cues: each a start, an end and a text. They have all words in order, each at its time."""
    remaining = iter(words)
    for start, end, text, *_ in cues:
        for token in text.split():
            word = next(remaining)
            assert token == word.text
            assert start - 1e-6 <= word.start < word.end <= end + 1e-6
    assert next(remaining, None) is None
    assert all(cue[1] <= following[0] for cue, following in pairwise(cues))


def test_every_choice_of_format_has_a_writer():
    choices = TranscribeOptions.__dataclass_fields__["format"].metadata["choices"]
    assert list(choices) == list(OUTPUT_FORMS)


@SEEDED
@given(transcripts())
def test_plain_text_has_the_words(write, transcript):
    assert write("txt", transcript).read_text("utf-8").split() == [w.text for w in said(transcript)]


@SEEDED
@given(DIALOGUES)
def test_json_has_everything(write, transcript):
    path = write("json", transcript)
    segments = json.loads(path.read_bytes())["segments"]
    found = [(s["speaker"] or "", *word.values()) for s in segments for word in s["words"]]
    assert found == [(turn.speaker, *word) for turn in transcript.turns for word in turn.words]
    assert_cues_hold(parsed(json_transcript, path).annotations, said(transcript))


@SEEDED
@given(DIALOGUES)
def test_ctm_has_six_fields_for_each_word(write, transcript):
    path = write("ctm", transcript)
    rows = [line.split(" ") for line in path.read_text("utf-8").splitlines()]
    assert {(row[0], row[1]) for row in rows} == {("a_talk", "1")}
    assert [
        (word, float(start), round(float(start) + float(length), 3), float(confidence))
        for _, _, start, length, word, confidence in rows
    ] == said(transcript)
    assert_cues_hold(parsed(ctm, path).annotations, said(transcript))


@pytest.mark.parametrize("name", ["srt", "vtt"])
@SEEDED
@given(transcript=transcripts())
def test_subtitles_keep_text_as_text(write, name, transcript):
    path = write(name, transcript)
    cues = [
        (
            e.start / 1000,
            e.end / 1000,
            re.sub(r"&#?\w+;", lambda m: html.unescape(m[0]), e.plaintext),
        )
        for e in pysubs2.load(path)
    ]
    assert_cues_hold(cues, said(transcript))
    assert_cues_hold(parsed(subtitles, path).annotations, said(transcript))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("srt", ["ANNA", "SPEAKER 0007", "ANNA"]), ("vtt", ["anna", "0007", "anna"])],
)
def test_subtitles_name_their_speakers(write, name, expected):
    words = said(spoken("hello there again", pause=1))
    turns = [Turn(who, [word]) for who, word in zip(["anna", "0007", "anna"], words, strict=True)]
    cues = parsed(subtitles, write(name, TimedTranscript("talk", None, 9, turns))).annotations
    assert [cue.speaker for cue in cues] == expected
    assert_cues_hold(cues, words)


@SEEDED
@given(transcripts())
def test_subtitles_are_short(transcript):
    for start, end, _, lines in captions(transcript):
        assert len(lines) <= 2
        assert end - start <= 7.001
        assert max(map(len, lines)) <= 42 or len(" ".join(lines).split()) == 1


def test_subtitles_break_at_sentences_and_stay_to_be_read():
    text = "We came home very late on that evening. Nobody had thought of lighting a fire,"
    text += " so we went to bed."
    assert [caption.lines for caption in captions(spoken(text))] == [
        ["We came home very late on that evening."],
        ["Nobody had thought of lighting a fire,", "so we went to bed."],
    ]
    assert [caption[:2] for caption in captions(spoken("yes no", 0.05, 0.85))] == [
        (0, 0.9),
        (0.9, 1.9),
    ]
    assert len(captions(spoken("北京 " * 12))[0].lines) == 2


def assert_we_read_the_tiers(reader, path, transcript):
    tiers = parsed(reader, path).tiers
    reading = ReaderContext()
    cues = transcript_of(tiers, path, reading)
    assert not reading.tally.lines()
    for speaker in {turn.speaker for turn in transcript.turns}:
        words = said(transcript, speaker)
        assert_cues_hold([cue for cue in cues if cue.speaker == speaker], words)
        name = f"{speaker} - words" if speaker else "words"
        found = next(tier for tier in tiers if tier.name == name).annotations
        assert [(x.text, x.start, x.end) for x in found if x.text] == [word[:3] for word in words]


@SEEDED
@given(DIALOGUES)
def test_textgrid(write, transcript):
    path = write("textgrid", transcript)
    grid = praat.openTextgrid(str(path), includeEmptyIntervals=True)
    for tier in grid.tiers:
        edges = [0, *(time for entry in tier.entries for time in entry[:2]), grid.maxTimestamp]
        assert edges[::2] == edges[1::2]  # Praat allows no gaps
    found = [
        (x.label, x.start, x.end) for tier in grid.tiers[1::2] for x in tier.entries if x.label
    ]
    assert sorted(found, key=lambda word: word[1]) == [word[:3] for word in said(transcript)]
    assert_we_read_the_tiers(textgrid, path, transcript)


@SEEDED
@given(DIALOGUES)
def test_elan(write, transcript):
    path = write("eaf", transcript)
    document = pympi.Elan.Eaf(path)
    for speaker in {turn.speaker for turn in transcript.turns}:
        upper = speaker or "utterances"
        [lower] = document.get_child_tiers_for(upper)
        cues = [(a / 1000, b / 1000, x) for a, b, x in document.get_annotation_data_for_tier(upper)]
        assert_cues_hold(cues, said(transcript, speaker))
        found = [
            (x, a / 1000, b / 1000) for a, b, x in document.get_annotation_data_for_tier(lower)
        ]
        assert found == [word[:3] for word in said(transcript, speaker)]
    assert_we_read_the_tiers(elan, path, transcript)


def test_elan_links_its_recording(write):
    folder = write("eaf", spoken("hello")).parent
    audio = folder.parent.resolve() / "field & work" / "día 1.wav"
    [media] = pympi.Elan.Eaf(write("eaf", spoken("hello")._replace(audio=audio))).media_descriptors
    assert media == {
        "MEDIA_URL": f"file://{audio}",
        "MIME_TYPE": "audio/x-wav",
        "RELATIVE_MEDIA_URL": "../field & work/día 1.wav",
    }


def test_tiers_take_overlaps_words_of_no_length_and_control_characters(write):
    first = [TimedWord("a\0", 1, 1), TimedWord("b\udce9", 1, 2), TimedWord("c\nd", 1.5, 3)]
    turns = [Turn("x", first), Turn("x", [TimedWord("e", 2, 4)])]
    transcript = TimedTranscript("talk", Path("caf\udce9\1.wav"), 3, turns)
    grid = praat.openTextgrid(str(write("textgrid", transcript)), includeEmptyIntervals=False)
    assert grid.tierNames == ("x", "x - words", "x 2", "x 2 - words")
    expected = [(1000, 1001, "a\ufffd"), (1001, 2000, "b\\xe9"), (2000, 3000, "c d")]
    assert (
        pympi.Elan.Eaf(write("eaf", transcript)).get_annotation_data_for_tier("x - words")
        == expected
    )
    assert write("ctm", transcript).read_text("utf-8").splitlines()[2] == "talk 1 2.000 1.000 c_d"


def test_silence_gives_files_that_open(write):
    silence = TimedTranscript("talk", None, 2.0, [Turn("", [])])
    assert [write(name, silence).read_bytes() for name in ("txt", "ctm", "srt")] == [b""] * 3
    assert write("vtt", silence).read_bytes() == b"WEBVTT\n\n"
    assert json.loads(write("json", silence).read_bytes())["segments"] == []
    assert list(pympi.Elan.Eaf(write("eaf", silence)).get_tier_names()) == ["utterances", "words"]
    assert praat.openTextgrid(str(write("textgrid", silence)), True).maxTimestamp == 2
