"""The tables that break other readers."""

import gzip
import pickle
import struct
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from factories import random_posterior, read_archive, write_archive

import kaldi_ext as kx
from kaldi_ext.formats.tables import FRAMES, open_table

MATRIX = np.arange(40, dtype=np.float32).reshape(10, 4)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(data, kind):
    Path("table").write_bytes(data)
    return {key: value.tolist() for key, value in read_archive("table", kind).items()}


@pytest.mark.parametrize(
    "command", ["gunzip -c missing.gz", "cat good; false", "false | cat good", "head -c 99 good"]
)
def test_a_failed_reading_pipe_is_an_error(command):
    write_archive("good", kx.MATRIX, {"a": MATRIX})
    with pytest.raises(kx.KaldiExtError, match=command[:5]):
        list(kx.read_table(f"ark:{command} |", kx.MATRIX))


@pytest.mark.parametrize("command", ["cat >/dev/null; false", "head -c 10 >/dev/null"])
def test_a_failed_writing_pipe_is_an_error(command):
    with (
        pytest.raises(kx.KaldiExtError, match=command[:3]),
        kx.write_table(f"ark:| {command}", kx.MATRIX) as write,
    ):
        write("a", np.zeros((100_000, 4), np.float32))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (gzip.compress(b"u1 1 2 \nu2 3 \n", mtime=0), {"u1": [1, 2], "u2": [3]}),
        (b"u1 1 2 \nu2 7 ", {"u1": [1, 2], "u2": [7]}),
        (b"u1\t1 2\nu2\t3\n", {"u1": [1, 2], "u2": [3]}),
        (b"u1 \nu2\nu3 4\n", {"u1": [], "u2": [], "u3": [4]}),
        (b"\xef\xbb\xbfu1 1\r\n\r\nu2\r\nu3 4\r\n", {"u1": [1], "u2": [], "u3": [4]}),
        ("é 1\r\n語 2".encode("utf-16"), {"é": [1], "語": [2]}),
    ],
)
def test_text_alignments(data, expected):
    assert read(data, kx.ALIGNMENT) == expected


def test_a_text_vector_holds_floats():
    assert read(b"u1 [ 0 0.25 ]\n", kx.VECTOR) == {"u1": [0, 0.25]}


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (b"u \0BFV \4" + struct.pack("<iff", 3, 1, 2), kx.VECTOR, "table: key u: cut short"),
        (b"u \0BFM \4\xff\xff\xff\x7f\4\xff\xff\xff\x7f", kx.MATRIX, "key u: cut short"),
        (b"u PKL" + pickle.dumps([1]), kx.MATRIX, "key u: is a Python pickle"),
        (b"\0BFM \4\1\0\0\0\4\1\0\0\0\0\0\0\0", kx.MATRIX, "without a key"),
        (b" [\n 1 2 ]\n", kx.MATRIX, "without a key"),
        (b"u 1\nu 2\n", kx.ALIGNMENT, "key u: appears twice"),
        (b"u 1 2.5\n", kx.ALIGNMENT, "integer, found '2.5'"),
        (b"caf\x01 1\n", kx.ALIGNMENT, "expected a key"),
        (gzip.compress(b"u 1 2\n", mtime=0)[:-6], kx.ALIGNMENT, "gzip"),
    ],
)
def test_broken_tables_name_the_cause(data, kind, message):
    with pytest.raises(kx.KaldiExtError, match=message):
        read(data, kind)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_posteriors_are_not_taken_for_anything_else(form):
    posterior = random_posterior(np.random.default_rng(0))
    with kx.write_table(f"{form}:table", kx.POSTERIOR) as write:
        write("u", posterior)
    np.testing.assert_array_equal(read_archive("table", FRAMES)["u"].weights, posterior.weights)
    for kind in kx.ALIGNMENT, kx.MATRIX:
        with pytest.raises(kx.KaldiExtError):
            read_archive("table", kind)


def test_compressed_float_and_double_entries_in_one_archive():
    with open("table", "wb") as file:
        for method in 2, 3, 5:
            kaldiio.save_ark(file, {f"c{method}": MATRIX}, compression_method=method)
        kaldiio.save_ark(file, {"f": MATRIX, "d": MATRIX.astype(float)})
    table = read_archive("table", kx.MATRIX)
    np.testing.assert_allclose(list(table.values()), [MATRIX] * 5, atol=0.2)


def test_script_ranges_include_their_end_and_paths_may_hold_spaces():
    with kx.write_table("ark,scp:it's a table,script", kx.MATRIX) as write:
        write("u", MATRIX)
    place = Path("script").read_text().strip()[2:]
    Path("script").write_text(f"a {place}[3:5]\nb {place}[:,1:2]\nc {place}[8:11]\n")
    table = dict(kx.read_table("scp:script", kx.MATRIX))
    for key, expected in ("a", MATRIX[3:6]), ("b", MATRIX[:, 1:3]), ("c", MATRIX[8:]):
        np.testing.assert_array_equal(table[key], expected)
    Path("script").write_text(f"a {place}[3:50]\n")
    with pytest.raises(kx.KaldiExtError, match=r"key a.*outside"):
        list(kx.read_table("scp:script", kx.MATRIX))


def test_keys_outside_ascii_are_in_byte_order():
    keys = sorted(["z", "é", "語", "\U0001f600", "\uff5e"], key=str.encode)
    write_archive("table", kx.VECTOR, dict.fromkeys(keys, MATRIX[0]))
    with open_table("ark,s,cs:table", kx.VECTOR) as look_up:
        assert [look_up(key) is not None for key in ["a", *keys[1:]]] == [False, *[True] * 4]


def test_a_false_promise_of_sorted_keys_is_an_error():
    write_archive("table", kx.VECTOR, dict.fromkeys("bac", MATRIX[0]))
    with (
        pytest.raises(kx.KaldiExtError, match="a follows b"),
        open_table("ark,s:table", kx.VECTOR) as look_up,
    ):
        look_up("c")


def test_a_failed_write_leaves_the_old_file_and_a_link_is_never_written_through():
    Path("target").write_text("old")
    Path("table").symlink_to("target")
    with pytest.raises(kx.KaldiExtError, match="cannot be a key"):
        write_archive("table", kx.MATRIX, {"a": MATRIX, "b c": MATRIX})
    assert sorted(path.name for path in Path().iterdir()) == ["table", "target"]
    assert Path("table").read_text() == "old"
    write_archive("table", kx.MATRIX, {"a": MATRIX})
    assert Path("target").read_text() == "old"


@pytest.mark.parametrize("rows", [9, 513, 2000])
def test_compressed_matrices_of_any_length_equal_kaldiios(rows, tmp_path):
    path, matrix = str(tmp_path / "ark"), np.random.default_rng(0).normal(size=(rows, 5))
    kaldiio.save_ark(path, {"a": matrix}, compression_method=2)
    np.testing.assert_array_equal(
        read_archive(path, kx.MATRIX)["a"], dict(kaldiio.load_ark(path))["a"]
    )
