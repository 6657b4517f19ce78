"""Broken bytes give an object or a KaldiExtError. `--mutations 100000` is the full run."""

import io
from contextlib import suppress

import kaldiio
import numpy as np
import pytest
from fuzzing import survives
from samples import FORMATS, decode, encode

import kaldi_ext as kx
from kaldi_ext.formats import records, tables, text
from kaldi_ext.lattice.best_path import best_words


def samples_of(name):
    values = [FORMATS[name][2](np.random.default_rng(seed)) for seed in range(3)]
    seeds = [encode(name, value, binary) for value in values for binary in (True, False)]
    for method in (2, 3, 5) if name == "matrix" else ():
        kaldiio.matio.write_array(packed := io.BytesIO(), values[0], compression_method=method)
        seeds.append(packed.getvalue())
    return seeds


@pytest.mark.parametrize("name", FORMATS)
def test_truncation_is_never_a_short_read(name):
    for data in samples_of(name):
        whole = encode(name, decode(name, data), True)
        is_one_line = name in ("alignment", "posterior") and not data.startswith(b"\0B")
        for size in range(1, len(data)):
            with suppress(kx.KaldiExtError):
                again = encode(name, decode(name, data[:size]), True)
                # A line of numbers has no end mark. Its length is checked against the features.
                assert again == whole or is_one_line, data[:size]


@pytest.mark.parametrize("name", FORMATS)
def test_mutated_objects(name, request):
    def parse(data):
        value = decode(name, data)
        if isinstance(value, kx.Lattice):
            best_words(value, [(10, 0)])
        elif isinstance(value, kx.Tree):
            value.lookup(np.ones((1, value.context_width + 1), np.int32))
        elif isinstance(value, kx.TransitionModel):
            assert len(value.ids.pdf) == len(value.log_probs)

    assert survives(parse, samples_of(name), request.config.getoption("--mutations"))


FILES = {
    "archive": (
        lambda path: list(kx.read_table(path, tables.FRAMES)),
        [b"a [ 1 2\n3 4 ]\nb [ 1 1 ] [ 2 1 ]\n", b"a " + samples_of("matrix")[0]],
    ),
    "labels": (lambda path: list(kx.read_table(path, tables.LABELS)), [b"a 1 2\nb [ 1 2 ]\n"]),
    "script": (text.read_script, [b"a x.ark:12\nb y.ark:3[1:2]\n"]),
    "map": (text.read_map, [b"a x\nb y\n", "a x\nb y\n".encode("utf-16")]),
    "word lists": (text.read_word_lists, [b"a one two\nb\n"]),
    "symbols": (text.read_symbols, [b"<eps> 0\na 1\nb 2\n"]),
    "integers": (text.read_integer_lines, [b"1 2 3\n4:5\n"]),
    "options": (text.read_options, [b"--a=1 --b # note\nc='x y'\n"]),
    "record": (records.read_record, [b'{"a": [1, 2.5], "b": {"c": "d"}}']),
}


@pytest.mark.parametrize("name", FILES)
def test_mutated_files(name, request, tmp_path):
    read, seeds = FILES[name]

    def parse(data):
        (tmp_path / "file").unlink(missing_ok=True)
        (tmp_path / "file").write_bytes(data)
        read(tmp_path / "file")

    for data in seeds:
        for size in range(len(data)):
            with suppress(kx.KaldiExtError):
                parse(data[:size])
    assert survives(parse, seeds, request.config.getoption("--mutations"))
