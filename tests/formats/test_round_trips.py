import dataclasses

import numpy as np
import pytest
from factories import all_paths
from samples import FORMATS, decode, encode

import kaldi_ext as kx
from kaldi_ext.types.tree import Leaf, Split


def assert_same(a, b):
    if isinstance(a, kx.Lattice):
        assert all_paths(a) == all_paths(b)
    elif isinstance(a, kx.Tree):
        contexts = np.indices((4, 4, 4, 2)).reshape(4, -1).T
        np.testing.assert_array_equal(a.lookup(contexts), b.lookup(contexts))
    elif isinstance(a, np.ndarray):
        exact = np.float32 if np.array_equal(a, a.astype(np.float32)) else a.dtype
        np.testing.assert_array_equal(a.astype(exact), b.astype(exact), strict=True)
    elif dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if field.name != "stored_gconsts":
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b


@pytest.mark.parametrize("binary", [True, False], ids=["binary", "text"])
@pytest.mark.parametrize("name", FORMATS)
def test_what_is_written_reads_back(name, binary):
    for seed in range(25):
        value = FORMATS[name][2](np.random.default_rng(seed))
        data = encode(name, value, binary)
        read = decode(name, data)
        assert_same(value, read)
        if binary:
            assert encode(name, read, binary) == data


@pytest.mark.parametrize("binary", [True, False])
def test_a_very_deep_tree_needs_no_recursion(binary):
    depth = 20_000
    nodes = [n for d in range(depth) for n in (Split(0, (d + 1,), (2 * d + 1, 2 * d + 2)), Leaf(d))]
    tree = kx.Tree(1, 0, (*nodes, Leaf(depth)))
    assert decode("tree", encode("tree", tree, binary)) == tree


def test_reference_experiments_read_and_write_back_byte_for_byte(shared, tmp_path):
    models, trees = list(shared.rglob("final.*mdl")), list(shared.rglob("tree"))
    assert models
    for path in models:
        kx.write_model(tmp_path / "copy", *kx.read_model(path))
        assert (tmp_path / "copy").read_bytes() == path.read_bytes(), path
    for path in trees:
        kx.write_tree(tmp_path / "copy", kx.read_tree(path))
        assert (tmp_path / "copy").read_bytes() == path.read_bytes(), path
    for pattern, kind in ("ali.*.gz", kx.ALIGNMENT), ("lat.*.gz", kx.LATTICE):
        for path in shared.rglob(pattern):
            assert sum(1 for _ in kx.read_table(path, kind)) > 20, path
