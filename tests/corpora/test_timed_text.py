"""Subtitles, TextGrid, ELAN and the like: their words, times, speakers and tiers."""

import json
from contextlib import suppress
from pathlib import Path

import pympi
import pysubs2
import pytest
import speech_forms
from hypothesis import given, strategies as st
from speech_forms import Said, escaped, listed, said_in, seeded, stamp, write, write_textgrid

from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord, Turn
from kaldi_ext.corpora.writers.forms import OUTPUT_FORMS
from kaldi_ext.errors import KaldiExtError

WORDS = st.text("abé語1&<>\"'=![]", min_size=1, max_size=6)
SPOKEN = st.lists(
    st.tuples(st.integers(0, 10**6), st.integers(1, 9999), st.lists(WORDS, min_size=1, max_size=3)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    speech_forms.write_wav("talk.wav")


def with_pysubs2(path, rows):
    subtitles = pysubs2.SSAFile()
    subtitles += [pysubs2.SSAEvent(start, end, escaped(text)) for start, end, text in rows]
    subtitles.save(path)


def with_praatio(path, rows):
    tiers = {"text": [(start / 1000, end / 1000, text) for start, end, text in rows]}
    write_textgrid(path, tiers, "short_textgrid" if len(rows) % 2 else "long_textgrid")


def with_pympi(path, rows):
    document = pympi.Eaf()
    for row in rows:
        document.add_annotation("default", *row)
    Path(path).unlink(missing_ok=True)
    document.to_file(path)


def with_json(path, rows):
    segments = [{"start": a / 1000, "end": b / 1000, "text": text} for a, b, text in rows]
    write(path, json.dumps({"segments": segments}))


WRITERS = {
    "talk.srt": with_pysubs2,
    "talk.vtt": with_pysubs2,
    "talk.TextGrid": with_praatio,
    "talk.eaf": with_pympi,
    "talk.json": with_json,
}


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(SPOKEN)
def test_what_another_library_writes_is_read_back(name, spoken):
    rows = []
    end = 0
    for pause, length, words in spoken:
        start, end = end + pause, end + pause + length
        rows.append((start, end, " ".join(["a", *words])))
    WRITERS[name](name, rows)
    assert said_in(name) == [Said("talk", a / 1000, b / 1000, text) for a, b, text in rows]


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(st.floats(0, 1), st.integers(0, 40), st.text('<>"{}[]\n-:09e', max_size=3))
def test_a_damaged_file_is_read_or_refused_in_one_line(name, place, length, insert):
    WRITERS[name](name, [(100, 900, "one"), (1000, 2000, "two words")])
    text = Path(name).read_text(encoding="utf-8")
    cut = round(place * len(text))
    write(name, text[:cut] + insert + text[cut + length :])
    with suppress(KaldiExtError):
        assert all(0 <= x.audio.start < x.audio.end for x in listed(name)[0])


@seeded
@given(st.lists(st.tuples(st.sampled_from([0, 1, 5, 30]), WORDS), min_size=1, max_size=6))
def test_timed_words_become_utterances_that_end_at_pauses(words):
    lines = [";; a comment"]
    expected = []
    tenths = 10
    for pause, word in words:
        tenths += pause
        lines.append(f"talk 1 {tenths / 10} 0.3 {word} 0.9")
        if pause >= 5 or not expected:
            expected.append(Said("talk", (tenths - 2) / 10, 0, ""))
        tenths += 3
        text = f"{expected[-1].text} {word}".strip()
        expected[-1] = expected[-1]._replace(end=(tenths + 2) / 10, text=text)
    assert said_in(write("talk.ctm", "\n".join(lines))) == expected


def spoken_in(*cues):
    blocks = (f"{n}\n{stamp(n)} --> {stamp(n + 1)}\n{cue}\n\n" for n, cue in enumerate(cues))
    return [(x.speaker, x.text) for x in said_in(write("talk.srt", "".join(blocks)))]


def test_markup_and_names_are_dropped_and_spoken_words_stay():
    assert spoken_in(
        "Note: <b>bring</b> <font color='red'>AT&T</font>&nbsp;<unk> [cough]",
        "DR. LEE (softly): At 10:30<br>he said: go",
        "1984",
        "- Why?\n- -5 degrees.",
        "[SPEAKER_01]: <ruby>語<rt>go</rt></ruby> &amp;lt;",
        ">> x &lt;i&gt; y",
    ) == [
        ("talk", "Note: bring AT&T <unk> [cough]"),
        ("DR. LEE", "At 10:30 he said: go"),
        ("DR. LEE", "1984"),
        ("talk", "Why? -5 degrees."),
        ("SPEAKER_01", "語 &lt;"),
        ("talk", "x <i> y"),
    ]
    assert spoken_in("Anna: hello", "Bob Ng: hi") == [("Anna", "hello"), ("Bob Ng", "hi")]


def test_rolling_captions_give_each_word_once():
    cues = "one<00:00:00.500><c> two</c>", "one two", "one two\nthree<00:00:02.500><c> four</c>"
    assert [text for _, text in spoken_in(*cues)] == ["one two", "three four"]


LINES = ["open it", "no", "no", "no", "no", "we go home", "open it", "thank you"]


@pytest.mark.parametrize("height", [1, 2, 3, 4])
def test_roll_up_captions_give_each_line_as_often_as_it_was_said(height):
    cues = ["\n".join(LINES[: n + 1][-height:]) for n in range(len(LINES))]
    spoken_in(*cues)
    assert said_in("talk.srt") == [Said("talk", n, n + 1, line) for n, line in enumerate(LINES)]


@pytest.mark.parametrize("has_word_times", [False, True])
def test_youtube_s_captions_keep_a_line_that_is_said_twice(has_word_times):
    blocks = ["WEBVTT\nKind: captions"]
    for n, (above, line) in enumerate(zip([" ", *LINES], LINES, strict=False)):
        timed = line.replace(" ", f"<{stamp(n + 0.5, '.')}><c> ") if has_word_times else line
        blocks.append(f"{stamp(n, '.')} --> {stamp(n + 0.99, '.')} align:start\n{above}\n{timed}")
        blocks.append(f"{stamp(n + 0.99, '.')} --> {stamp(n + 1, '.')} align:start\n{line}\n ")
    assert said_in(write("talk.vtt", "\n\n".join(blocks))) == [
        Said("talk", n, n + 0.99, line) for n, line in enumerate(LINES)
    ]


def test_captions_that_grow_or_linger():
    cues = "WE", "WE G", "WE GO", "WE GO\nHO", "WE GO\nHOME", "HOME", "HOME\nNOW"
    assert [text for _, text in spoken_in(*cues)] == ["WE GO", "HOME", "NOW"]
    blocks = (f"{stamp(n)} --> {stamp(n + 2)}\n{line}\n\n" for n, line in enumerate(LINES[:4]))
    spans = [x[1:3] for x in said_in(write("talk.srt", "".join(blocks)))]
    assert spans == [(0, 1), (1, 2), (2, 3), (3, 5)]


def test_ordinary_subtitles_keep_their_repeats():
    cues = ["go", "go", "go home", "why\nnot now", "not now\nlater", "la\nla", "la\nla", "yes"]
    cues[3:3] = ["one", "two"]
    assert [text for _, text in spoken_in(*cues)] == [cue.replace("\n", " ") for cue in cues]


@pytest.mark.parametrize(
    "name",
    [
        *("Tom de Witt", "iPhone", "Quill, Mara", "tom@example.org", "+1 555 0100", "田中 太郎"),
        *("Dr. María del Carmen O\u2019Neil", "tom de witt", "Room 2 | Sales"),
    ],
)
def test_a_name_before_every_cue_may_have_any_form(name):
    cues = "Mara (she/her): He said: go", f"{name}: at 10:30", "Mara (she/her): yes"
    assert spoken_in(*cues) == [("Mara", "He said: go"), (name, "at 10:30"), ("Mara", "yes")]


def test_what_stands_before_a_colon_is_not_always_a_name():
    cues = "Step one: wash", "Step two: dry"
    assert spoken_in(*cues) == [("talk", cue) for cue in cues]
    cues = "Tom de Witt: hi", "and then he said: go", "Mara: no"
    assert spoken_in(*cues)[1] == ("Tom de Witt", cues[1])
    cues = [f"Say the word: {word}" for word in ("cat", "dog", "hen")]
    assert spoken_in(*cues) == [("talk", cue) for cue in cues]
    Path("talk.srt").unlink()
    for text in "Monday: rain\nTuesday: sun", "Repeat: cat\nRepeat: dog":
        assert said_in(write("talk.txt", text))[0].text == text
    assert said_in(write("talk.txt", "Tom de Witt: a\nAl: b\nAl: c"))[0].text == "a\nb\nc"


@pytest.mark.parametrize(
    "cue", ["<v Al>a b</v> <v.loud Bo>c d e f g h</v>", "- AL: a b\n- BO: c d e f g h"]
)
def test_the_voices_of_a_cue_are_parted_at_their_pause(cue):
    levels = speech_forms.bursts(4)  # with a pause every 0.7 s
    speech_forms.write_wav("talk.wav", levels)
    first, second = said_in(write("talk.vtt", f"WEBVTT\n\n00:00.000 --> 00:04.000\n{cue}"))
    assert [(x.speaker.upper(), x.text) for x in (first, second)] == [
        ("AL", "a b"),
        ("BO", "c d e f g h"),
    ]
    assert (first.start, first.end, second.end) == (0, second.start, 4)
    assert first.end == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "0.100000\t0.400000\t1 2\n0.500000\t0.900000\tgo\n",
        "0,100000\t0,400000\t1 2\r\n\\\t200,0\t900,0\r\n0,5\t0,9\tgo\r\n0,9\t1,0\t\r\n",
        "0.1000000 0.4000000 1 2\n0.5000000 0.9000000 go",
        "0,100000;0,400000;1 2\n0,500000;0,900000;go",
        '"1.0E-01"\t"0.4"\t"1 2"\n"0.5"\t"0.9"\t"go"',
    ],
)
def test_audacity_s_labels_are_timed_text(text):
    write("talk.txt", text)
    assert said_in(".") == [Said("talk", 0.1, 0.4, "1 2"), Said("talk", 0.5, 0.9, "go")]


def test_labels_with_speakers_or_faults_and_numbers_that_are_spoken():
    entries, left_out = listed(write("talk.txt", "0\t1\t[[S_0]]hi\n2\t2\tpoint\n3\tx\tlost"))
    assert [(x.speaker, x.text) for x in entries] == [("S_0", "hi")]
    assert list(left_out) == ["talk.txt:3", "talk.wav at 2.00 s"]
    assert said_in(write("talk.txt", "1.5 2.5 metres"))[0].text == "1.5 2.5 metres"


def test_subtitles_that_were_typed_by_hand():
    write(
        "talk.srt.txt",
        "1\r\n0:0:1.5->00:00:02:250\r\n\r\none\r\n2\r\n00:00:03,000 --> 00:00:04,000 X:9\r\ntwo\r\n"
        "\r\n00:00:0x,000 --> 00:00:06,000\r\nlost\r\n\r\n00:00:08,000 --> 00:00:07,000\r\nback"
        "\r\n\r\n00:00:09,000 00:00:10,000\r\nno arrow",
    )
    entries, left_out = listed(".")
    assert [(*x.audio[2:4], x.text) for x in entries] == [(1.5, 2.25, "one"), (3, 4, "two")]
    assert list(left_out) == ["talk.srt.txt:9", "talk.srt.txt:15", "talk.wav at 8.00 s"]


FIRST, SECOND, THIRD = [(0, 1, "a b")], [(1, 2, "c d")], [(0, 2, "other")]
WORD_TIER = [(0.5, 0.7, "a"), (0.7, 0.8, "b")]


@pytest.mark.parametrize(
    ("tiers", "expected"),
    [
        ({"Mary": FIRST}, [("Mary", "a b")]),
        ({"English": THIRD, "Utterances": FIRST}, [("talk", "a b")]),
        ({"Abui": FIRST, "free translation": THIRD}, [("Abui", "a b")]),
        ({"Al - words": WORD_TIER, "Al - phones": THIRD}, [("Al", "a b")]),
        ({"Al": FIRST, "Al - words": WORD_TIER, "Bo": SECOND}, [("Al", "a b"), ("Bo", "c d")]),
        ({"speaker 1": FIRST, "speaker 2": SECOND}, [("speaker 1", "a b"), ("speaker 2", "c d")]),
    ],
)
def test_the_tier_is_chosen_if_it_is_plain(tiers, expected):
    assert [
        (x.speaker, x.text) for x in said_in(write_textgrid("talk.TextGrid", tiers))
    ] == expected


def test_otherwise_the_tiers_are_listed_and_one_can_be_named(caplog):
    write_textgrid("talk.TextGrid", {"Abui": FIRST, "English": THIRD})
    with pytest.raises(KaldiExtError, match="choose among 'Abui', 'English' with --tier"):
        listed(".")
    with pytest.raises(KaldiExtError, match="has no tier Malay: choose among"):
        listed(".", tier="Malay")
    write("talk.txt", "notes")
    assert [x.text for x in listed(".", tier="abui")[0]] == ["a b"]
    assert "no effect" not in caplog.text
    listed("talk.txt", tier="abui")
    assert "--tier has no effect" in caplog.text


def test_tiers_of_one_name_are_numbered():
    text = write_textgrid("talk.TextGrid", {"utt": FIRST, "twin": THIRD})
    write("talk.TextGrid", Path(text).read_text(encoding="utf-8").replace("twin", "utt"))
    for tier in "", "utt":
        with pytest.raises(KaldiExtError, match="choose among 'utt#1', 'utt#2' with --tier"):
            listed(".", tier=tier)
    assert [said_in(".", tier=f"utt#{n}")[0].text for n in (1, 2)] == ["a b", "other"]
    assert [x.speaker for x in said_in(".", tier="utt#1,utt#2")] == ["utt#1", "utt#2"]


def test_praat_s_trigraphs_are_letters():
    typed = r"""caf\e' Gr\u"\sse \S<\sw\ng a\~^ \L/\o'd\z' 5\% a\bse' C:\Q1"""
    write_textgrid("talk.TextGrid", {r"Ren\e'": [(0, 1, typed)]})
    assert said_in(".") == [Said("René", 0, 1, r"café Grüße Šəŋ ã Łódź 5%a\e' C:\Q1")]


@pytest.mark.parametrize(
    ("recording", "start"),
    [("talk.wav", 3), ("talk.mp4", 1), ("talk.flac", 3), ("talk.mkv", 1), ("far.wav", 7)],
)
def test_each_recording_of_an_elan_file_has_its_own_origin(recording, start):
    Path("talk.wav").rename(recording)
    document = pympi.Eaf()
    document.add_annotation("default", 1000, 1500, "a")
    for name, kind, origin in (
        ("talk.mp4", "video/mp4", None),
        ("far.wav", "audio/x-wav", "6000"),
        ("talk.wav", "audio/x-wav", "2000"),
    ):
        document.add_linked_file(f"file:///C:/field/{name}", None, kind, origin)
    document.to_file(f"{Path(recording).stem}.eaf")
    assert [x[1:3] for x in said_in(".")] == [(start, start + 0.5)]


ELAN = """<ANNOTATION_DOCUMENT>
<HEADER><MEDIA_DESCRIPTOR MEDIA_URL="file:///x/talk.wav" TIME_ORIGIN="500"/></HEADER>
<TIME_ORDER><TIME_SLOT TIME_SLOT_ID="1" TIME_VALUE="0"/><TIME_SLOT TIME_SLOT_ID="2"/>
<TIME_SLOT TIME_SLOT_ID="3" TIME_VALUE="1000"/><TIME_SLOT TIME_SLOT_ID="4"/></TIME_ORDER>
<TIER TIER_ID="A">{}{}{}</TIER><TIER TIER_ID="B" PARENT_REF="A">{}{}</TIER>
</ANNOTATION_DOCUMENT>"""


def annotation(kind, name, links):
    value = f"<ANNOTATION_VALUE>{name}</ANNOTATION_VALUE>"
    return f'<ANNOTATION><{kind} ANNOTATION_ID="{name}" {links}>{value}</{kind}></ANNOTATION>'


def test_elan_s_unaligned_slots_and_subdivisions():
    aligned = [
        annotation("ALIGNABLE_ANNOTATION", name, f'TIME_SLOT_REF1="{n}" TIME_SLOT_REF2="{n + 1}"')
        for n, name in enumerate(["one", "two", "open"], 1)
    ]
    parts = [
        annotation("REF_ANNOTATION", "y", 'ANNOTATION_REF="one" PREVIOUS_ANNOTATION="x"'),
        annotation("REF_ANNOTATION", "x", 'ANNOTATION_REF="one"'),
    ]
    (entry,), left_out = listed(write("talk.eaf", ELAN.format(*aligned, *parts)))
    assert (*entry.audio[2:4], entry.text) == (0.5, 1.5, "one two")
    assert ["no time" in reason for reason in left_out.values()] == [True]
    parts.append(annotation("REF_ANNOTATION", "z", 'ANNOTATION_REF="two"'))
    write("talk.eaf", ELAN.format(*aligned, parts[0], parts[1] + parts[2]))
    assert said_in("talk.eaf", tier="B") == [Said("B", 0.5, 1.5, "x y z")]


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        ("talk.eaf", '\n<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "eaf:2: a DOCTYPE"),
        ("talk.eaf", '<!DOCTYPE a SYSTEM "talk.wav"><a/>', "eaf:1: a DOCTYPE"),
        ("talk.eaf", "<a>" * 100000, "eaf:1: XML is nested more than 32 deep"),
        ("talk.eaf", "<a>\n<b></a>", "eaf:2: broken XML"),
        ("talk.json", '{"segments": ' + "[" * 100000, "json:1: JSON is nested more than 32"),
        ("talk.srt", "just words", "srt:1: expected times"),
        ("talk.TextGrid", '"ooTextFile" "TextGrid" 0 1\n"IntervalTier"\n7', "Grid:3: expected a s"),
        ("talk.ctm", "talk 1 0 1 a\ntalk 1 b", "ctm:2: expected a recording"),
        ("other.vtt", "WEBVTT", "has no recording"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_line(name, text, error):
    with pytest.raises(KaldiExtError, match=error):
        listed(write(name, text))


@pytest.mark.parametrize("name", [name for name in OUTPUT_FORMS if name != "txt"])
def test_a_draft_that_transcribe_wrote_elsewhere_can_be_trained_on(name):
    said = [("ANNA", 1, "a&b <i>"), ("BOB", 3, 'say "no"'), ("ANNA", 5, "né ok")]
    turns = [
        Turn(
            speaker,
            [TimedWord(w, at + n / 2, at + n / 2 + 0.5, 1) for n, w in enumerate(text.split())],
        )
        for speaker, at, text in said
    ]
    audio = speech_forms.write_wav("both/audio/talk.wav").absolute()
    form = OUTPUT_FORMS[name]
    draft = write(f"both/drafts/talk{form.suffix}", "")
    transcript = TimedTranscript(name="talk.wav", audio=audio, seconds=7.0, turns=turns)
    draft.write_bytes(form.contents(transcript, draft.parent))
    margin = {"ctm": 0.2, "eaf": 0.1, "textgrid": 0.1}.get(name, 0)  # around the words
    assert said_in("both") == [
        Said("audio" if name == "ctm" else speaker, at - margin, at + 1 + margin, text)
        for speaker, at, text in said
    ]


@pytest.mark.parametrize("name", OUTPUT_FORMS)
@pytest.mark.parametrize(
    "speaker",
    [
        "Kan",
        "tom de witt jr",
        "Quill, Mara (b)",
        "0007",
        "a/b: c",
        "f3" * 64,
        "田中 太郎",
        "a@b.c",
        "",
    ],
    ids=lambda name: name[:9],
)
def test_the_speakers_that_transcribe_wrote_are_not_read_as_words(name, speaker):
    said = [("anna", r"caf\e' \bs"), (speaker, "we go")]
    turns = [
        Turn(who, [TimedWord(w, 2 * at + n / 2, 2 * at + n / 2 + 0.5) for n, w in enumerate(words)])
        for at, (who, words) in enumerate((who, text.split()) for who, text in said)
    ]
    form = OUTPUT_FORMS[name]
    draft = Path(f"talk{form.suffix}")
    draft.write_bytes(form.contents(TimedTranscript("talk.wav", None, 4.0, turns), Path()))
    found = said_in(".")
    assert [line for x in found for line in x.text.split("\n")] == [text for _, text in said]
    assert len({x.speaker for x in found}) == (1 if name in ("txt", "ctm") else 2)
