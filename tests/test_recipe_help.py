"""Every recipe prints its usage without Kaldi, from any folder."""

import os
import subprocess
from pathlib import Path

import pytest

EGS = Path(__file__).parents[1] / "egs"


@pytest.mark.parametrize("script", sorted(EGS.glob("*/run*.sh")), ids=lambda s: s.parent.name)
def test_a_recipe_prints_its_usage(script, tmp_path):
    bare = {"PATH": os.defpath}
    done = subprocess.run(
        [script, "--help"], cwd=tmp_path, env=bare, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[0] == script.read_text().splitlines()[1].removeprefix("# ")
    assert os.listdir(tmp_path) == []
