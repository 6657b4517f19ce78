"""Broken bytes in a chain model give an object or a KaldiExtError."""

import shutil
from pathlib import Path

import pytest
from chain_models import load
from fuzzing import survives

from kaldi_ext.directories.chain.archives import unzip

pytestmark = pytest.mark.usefixtures("chain_recipe")


@pytest.mark.parametrize(
    "path",
    [
        "vosk/am/final.mdl",
        "vosk/graph/HCLr.fst",
        "vosk/graph/Gr.fst",
        "vosk/ivector/final.ie",
        "vosk/ivector/final.dubm",
        "vosk/conf/mfcc.conf",
        "vosk/conf/model.conf",
        "old_vosk/HCLG.fst",
    ],
)
def test_mutated_models(path, request):
    """Only the start of a file is mutated, since the rest is mostly parameters."""
    data = Path(path).read_bytes()
    head, tail = data[:12000], data[12000:]

    def parse(mutated):
        Path(path).write_bytes(mutated + tail)
        load(Path(path).parts[0])

    assert survives(parse, [head], request.config.getoption("--mutations") // 5)


def test_mutated_zips(request):
    shutil.make_archive("model", "zip", ".", "vosk/conf")

    def parse(mutated):
        Path("model.zip").write_bytes(mutated)
        unzip(Path("model.zip"), Path("unpacked"))

    assert survives(
        parse, [Path("model.zip").read_bytes()], request.config.getoption("--mutations")
    )
