"""Tables as spreadsheets and scripts save them, and finding the audio that they name."""

import csv
import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from speech_forms import listed, seeded, write, write_wav

from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.errors import KaldiExtError

TEXTS = st.lists(st.text("ab é語,;|\t\n\"'#=", min_size=1, max_size=12), min_size=1, max_size=4)


@pytest.fixture(autouse=True)
def clips(tmp_path, monkeypatch):
    (tmp_path / "corpus").mkdir()
    monkeypatch.chdir(tmp_path / "corpus")
    write_wav("a.wav")
    write_wav("b c.wav")


def texts_of(table):
    entries, left_out = listed(table)
    assert not left_out
    return [(entry.recording, entry.text) for entry in entries]


@pytest.mark.parametrize(
    "table",
    [
        'path,text\na.wav,"yes, please"\nb c.wav,no\n',
        "path,text\na.wav,yes, please\nb c.wav,no",
        "a.wav,yes, please\nb c.wav,no",
        "a\tyes, please\r\nb c\tno\r\n",
        'sep=;\n"yes, please";a\nno;b c\n',
        "yes, please|a.wav\nno|b c.wav",
        "sep=;\nMy corpus;;\n;;\n File Name ; SENTENCE;\na.wav; yes, please;\n;;\nb c.wav;no;\n",
        "# made today\nID;text\ra;yes, please\rID;text\rB C;no\r\x1a",
        ',name,Satz\n0,a.wav,"yes,\nplease"\n1,b c.wav,no\n',
        "Tiedosto\tLause\na.wav\tyes, please\nb c.wav\tno",
        'ID,duration,wav,wrd\nu1,1.0,$root/a.wav,"yes, please"\nu2,1.0,$root/b c.wav,no',
        'file,label,transcript\na.mp3,3,"yes, please"\nb c.mp3,4,no',
    ],
)
def test_a_table_may_be_saved_in_any_usual_way(table):
    assert texts_of(write("t.csv", table)) == [("a.wav", "yes, please"), ("b c.wav", "no")]


@seeded
@given(TEXTS, st.sampled_from(",;\t|"), st.permutations(["path", "text", "age"]), st.booleans())
def test_what_the_csv_module_writes_is_read_back(texts, separator, names, quotes_all):
    if separator in "\t|":  # after a line break, these would begin a row of an unquoted table
        texts = [text.replace(separator, " ") if "\n" in text else text for text in texts]
    with open("t.csv", "w", encoding="utf-8-sig", newline="") as stream:
        quoting = csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL
        writer = csv.DictWriter(stream, names, delimiter=separator, quoting=quoting)
        writer.writeheader()
        writer.writerows({"path": "a.wav", "text": text, "age": 7} for text in texts)
    assert texts_of("t.csv") == [("a.wav", " ".join(text.split())) for text in texts]


@seeded
@given(TEXTS, st.booleans(), st.booleans())
def test_json_is_read_back_from_lines_and_from_a_list(texts, is_list, escapes):
    rows = [{"audio": {"path": "a.wav"}, "sentence": f"x\u2028{text}"} for text in texts]
    lines = [json.dumps(row, ensure_ascii=escapes) for row in rows]
    write("t.json", json.dumps(rows, indent=1) if is_list else "\n".join(lines))
    assert texts_of("t.json") == [("a.wav", " ".join(["x", *text.split()])) for text in texts]


@seeded
@given(
    st.sampled_from(["t.csv", "t.jsonl"]),
    st.lists(st.sampled_from([*',;\t\n"[]{}: 1-', "a.wav", "path", "text", "start", '{"path":'])),
)
def test_any_table_is_read_or_refused_in_one_line(name, pieces):
    with suppress(KaldiExtError):
        entries, _ = listed(write(name, "".join(pieces)), needs_text=False)
        assert all(Path(entry.audio.location).is_file() for entry in entries)


@seeded
@given(st.integers(0, 10**8), st.sampled_from(".,"))
def test_a_time_is_the_same_however_it_is_written(milliseconds, mark):
    whole, part = divmod(milliseconds, 1000)
    clock = f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
    spellings = f"{whole}{mark}{part:03} s", f"{clock}{mark}{part:03}", f"{milliseconds}ms"
    assert {parse_seconds(text) for text in spellings} == {milliseconds / 1000}


def test_marks_between_thousands_and_speakers_in_other_capitals():
    write("t.tsv", "path\tstart\tspeaker\na.wav\t1,200.5\tJose\u0301\na.wav\t1.200,5\tJOSÉ\0")
    entries, _ = listed("t.tsv", needs_text=False)
    assert [(entry.audio.start, entry.speaker) for entry in entries] == [(1200.5, "José")] * 2
    assert len({entry.name for entry in entries}) == 2


def test_a_bad_row_is_left_out_with_its_line_and_the_rest_is_read():
    write("t.csv", "text,path,start\nfine,a.wav,0\nwell, no,a.wav,0\nx,a.wav,nan\nx,gone.wav,0\n")
    entry, wide, timeless, lost = SpeechSource(Path("t.csv")).entries()
    assert entry.text == "fine"
    assert (wide.name, "put quotes" in wide.detail) == ("t.csv:3", True)
    assert timeless.detail.startswith("t.csv:4: 'nan' is no time")
    assert lost.detail.startswith("t.csv:5: gone.wav is not in")
    write("t.jsonl", '{"path": "a.wav", "text": "fine"}\n{"path": \n' + "[" * 100000)
    entry, broken, deep = SpeechSource(Path("t.jsonl")).entries()
    assert broken.detail.startswith("t.jsonl:2: not JSON")
    assert deep.detail == "t.jsonl:3: JSON is nested more than 32 deep"


def test_an_unclear_table_or_choice_of_tables_is_refused_with_the_remedy():
    write("train.csv", "path,age,remarks\na.wav,7,hoarse\n")
    with pytest.raises(KaldiExtError, match=r"\(path, age, remarks\).*name it text"):
        listed("train.csv")
    write("test.csv", "path,text\na.wav,yes\n")
    assert texts_of(".") == [("a.wav", "yes")]
    write("train.csv", "path,text\nb c.wav,no\n")
    with pytest.raises(KaldiExtError, match=r"name one of test\.csv, train\.csv"):
        listed(".")


def test_audio_from_another_machine_is_found_only_if_one_file_can_be_meant():
    for name in "anna/1", "bob/1", "anna/2", "anna/3", "anna/4":
        write_wav(f"sound/{name}.wav")
    found = {
        "/old/anna/1.wav": "sound/anna/1.wav",
        r"D:\old\BOB\1.WAV": "sound/bob/1.wav",
        "file:///old/b%20c.wav": "b c.wav",
        "/old/anna/3.wav": "sound/anna/3.wav",
    }
    lost = ["/old/1.wav", "/old/bob/2.wav", "/old/carl/3.wav", "/x/4.wav", "/y/4.wav"]
    write("t.csv", "path,text\n" + "".join(f"{path},{path}\n" for path in [*found, *lost]))
    entries, left_out = listed("t.csv")
    assert {entry.text: entry.name for entry in entries} == found
    assert left_out == dict.fromkeys(lost, "no recording")

    write("wav.scp", "u /old/bob/1.wav\n")
    (entry,), _ = listed(".", reads_text=False)
    assert Path("sound/bob/1.wav").samefile(entry.audio.location)


def test_common_voices_folder_does_not_pool_train_with_test():
    header, train, test = "client_id\tpath\tsentence\n", "x\ta.wav\tone\n", "y\tb c.wav\ttwo\n"
    write("validated.tsv", header + train + test)
    write("train.tsv", header + train)
    write("test.tsv", header + test)
    with pytest.raises(KaldiExtError, match=r"test\.tsv, train\.tsv.* pools train with test"):
        SpeechSource(Path())
    assert [entry.text for entry in SpeechSource(Path("train.tsv")).entries()] == ["one"]
    assert len(SpeechSource(Path(), joins_splits=True).entries()) == 2
