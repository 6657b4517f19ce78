"""The package as a whole: its stages, its drop-in scripts and its demo."""

import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from factories import file_contents

import kaldi_ext as kx
from kaldi_ext.cli.commands import STAGES, TOOLS

ROOT = Path(__file__).parent.parent


def test_stages_holds_a_module_for_each_command_and_nothing_else():
    commands = [command for command in (*STAGES, *TOOLS) if command.target.startswith("stages.")]
    assert all(
        command.target.split(".")[1] == command.name.replace("-", "_") for command in commands
    )
    expected = {f"{command.name.replace('-', '_')}.py" for command in commands}
    folder = ROOT / "kaldi_ext/stages"
    found = {str(path.relative_to(folder)) for path in folder.rglob("*.py")}
    assert found == expected | {"__init__.py"}


def test_each_class_has_a_name_of_its_own():
    sources = (path.read_text("utf-8") for path in (ROOT / "kaldi_ext").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert len(names) > 300
    assert [name for name, count in names.items() if count > 1] == []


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


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_from_a_read_only_package(home_is_writable, tmp_path):
    """A file in place of a cache folder stops even root from writing there."""
    package = tmp_path / "kaldi_ext"
    package.mkdir()
    for name in "__init__.py", "__init__.pyi", "arrays.py":
        shutil.copy(ROOT / "kaldi_ext" / name, package)
    for path in [package / "__pycache__", *[tmp_path / "cache"] * (not home_is_writable)]:
        path.touch()
    code = (
        "from kaldi_ext import arrays; arrays.start_compiler();"
        " print(len(arrays.add_rows.stats.cache_hits))"
    )
    home = {"HOME": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    hits = [
        int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=home))
        for _ in range(2)
    ]
    assert hits == [0, home_is_writable]


def test_the_guide_for_contributors_names_only_what_exists():
    guide = (ROOT / "CONTRIBUTING.md").read_text()
    places = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`(?:: `(\w+)`)?", guide)
    assert len(places) > 30
    for place, name in places:
        if place.startswith("exp/"):
            continue
        found = [path for path in (ROOT / place, ROOT / "kaldi_ext" / place) if path.exists()]
        assert found, place
        assert not name or re.search(rf"(def|class) {name}\b", found[0].read_text()), name


def test_the_commands_on_a_kaldi_experiment_load_without_any_extra():
    with_extras = {"adapt-lm", "adapt-nnet", "evaluate", "recover-tree", "train-nnet", "transcribe"}
    modules = {x.target.rpartition(".")[0] for x in (*STAGES, *TOOLS) if x.name not in with_extras}
    modules |= {"steps.compare.diagnostics", "report.comparison"}  # loaded only for a report
    extras = ["av", "kaldi_decoder", "kaldi_native_fbank", "kaldifst", "lhotse", "torch", "vosk"]
    lines = ["import sys", f"sys.modules.update(dict.fromkeys({extras}))"]
    lines += [f"import kaldi_ext.{module}" for module in sorted(modules)]
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
