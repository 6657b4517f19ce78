"""The models that `adapt-nnet` cannot use, each refused by name."""

from pathlib import Path

import pytest
import voices

pytestmark = pytest.mark.usefixtures("chain_recipe")


def edit(path, old, new):
    data = Path(path).read_bytes()
    assert old in data
    Path(path).write_bytes(data.replace(old, new))


@pytest.mark.parametrize(
    ("path", "old", "new", "message"),
    [
        ("am/final.mdl", b"RectifiedLinearC", b"LstmNonlinearityC", "<LstmNonlinearityComponent>"),
        ("am/final.mdl", b"input=prefinal-l", b"input=IfDefined(prefinal-l)", "IfDefined"),
        ("am/final.mdl", b"input=input2", b"input=prefinal-l", "is recurrent"),
        ("am/final.mdl", b"input=prefinal-l", b"input=input", "do not fit together"),
        ("am/final.mdl", b"input=output.affine", b"input=prefinal-chain.relu", "affine layer"),
        ("conf/mfcc.conf", b"ceps=20", b"ceps=13", "13 dimensions"),
        ("conf/mfcc.conf", b"ceps=20", b"ceps=many", "--num-ceps cannot be 'many'"),
        ("conf/mfcc.conf", b"--low-freq", b"--lpc-order", "--lpc-order is not supported"),
        ("conf/mfcc.conf", b"-200", b"7600", "frequency range"),
        ("ivector/splice.conf", b"context=2", b"context=3", "disagree in size"),
        ("graph/HCLr.fst", b"olabel_lookahead", b"ilabel_lookahead", "'ilabel_lookahead'"),
    ],
)
def test_other_models_are_refused_by_name(path, old, new, message, fails):
    voices.write_folder(Path("speech"), 1, 0)
    edit(f"vosk/{path}", old, new)
    assert message in fails("adapt-nnet vosk speech new")
    assert not list(Path().glob("*new*"))


@pytest.mark.parametrize(
    "path", ["am/final.mdl", "graph/HCLr.fst", "graph/Gr.fst", "ivector/final.ie"]
)
def test_a_missing_or_cut_file_is_named(path, fails):
    voices.write_folder(Path("speech"), 1, 0)
    file = Path("vosk", path)
    file.write_bytes(file.read_bytes()[:200])
    assert str(file) in fails("adapt-nnet vosk speech new")
    file.unlink()
    assert str(file) in fails("adapt-nnet vosk speech new")
