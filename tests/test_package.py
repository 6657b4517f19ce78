"""The package as a whole: its layers, its drop-in scripts and its demo."""

import ast
import subprocess
import sys
from pathlib import Path

from factories import file_contents

import kaldi_ext as kx

ROOT = Path(__file__).parent.parent
LAYERS = [
    ("errors", "options", "arrays"),
    ("models",),
    ("estimators", "lattice", "scoring"),
    ("formats",),
    ("experiment",),
    ("stages", "tools"),
    ("cli",),
    ("__init__", "__main__"),
]


def test_imports_run_one_way():
    level = {name: height for height, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "kaldi_ext").rglob("*.py"):
        own = level[path.relative_to(ROOT).parts[1].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kaldi_ext."):
                assert level[node.module.split(".")[1]] <= own, f"{path} imports {node.module}"


def test_help_loads_nothing_heavy():
    code = "import sys; from kaldi_ext.cli.main import main; main(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "train-nrds" in words
    assert {"numpy", "numba", "scipy"}.isdisjoint(words)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    for name in kx.__all__:
        assert getattr(kx, name)
        assert f"`{name}" in page, name


def test_installed_stages_are_those_in_local_and_overwrite_nothing(tmp_path, run):
    run("install-stages", tmp_path)
    assert file_contents(tmp_path / "local") == file_contents(ROOT / "local")
    (tmp_path / "local/decode.sh").write_text("mine")
    assert "decode.sh is another script" in run("install-stages", tmp_path).err
    assert (tmp_path / "local/decode.sh").read_text() == "mine"
    (tmp_path / "path.sh").write_text(f"PATH={Path(sys.executable).parent}:$PATH\n")
    assert b"kaldi-ext rescore" in subprocess.check_output(
        ["local/rescore.sh", "--help"], cwd=tmp_path
    )


def test_the_demo_computes_its_table(tmp_path, run, fails):
    lines = run("demo", tmp_path / "demo").out.splitlines()
    rows = {line.split()[0]: line.split() for line in lines if line.startswith("exp/")}
    assert len(rows) == 6
    for directory, (_, _, wer, _, weight, penalty, *_) in list(rows.items())[1:]:
        assert (
            f"%WER {wer} "
            in (tmp_path / "demo" / directory / f"wer_{weight}_{float(penalty)}").read_text()
        )
    assert any("rests on 560 words" in line for line in lines)
    assert "holds other files" in fails("demo", tmp_path)
