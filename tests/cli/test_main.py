"""Options that are repeated, and messages and names in any locale."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from kaldi_ext.cli import main as cli
from kaldi_ext.cli.commands import Command
from kaldi_ext.options.base import Options, option

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


class Repeated(Options):
    more: tuple[str, ...] = option((), "More data.")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", ()),
        ("--more a --more=b", ("a", "b")),
        ("--config conf", ("c d",)),
        ("--config conf --more a", ("a",)),
    ],
)
def test_an_option_may_be_repeated(line, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("conf").write_text("--more='c d'")
    given = []
    command = Command(
        name="try", target="errors.require", positionals="", summary="Try.", options=Repeated
    )
    monkeypatch.setattr(cli, "TOOLS", [command])
    monkeypatch.setattr("kaldi_ext.errors.require", given.append)
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    assert cli.main(["try", *line.split(), "--traceback"]) == 0
    assert given == [Repeated(more=expected)]


def test_a_program_may_give_one_name_or_a_list():
    assert Repeated(more="ab").more == ("ab",)
    assert Repeated(more=[Path("a"), "b"]).more == ("a", "b")


def test_a_character_that_the_terminal_lacks_stops_nothing(tmp_path, monkeypatch):
    printed = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", printed)
    (tmp_path / "é한").mkdir()
    assert cli.main(["install-stages", str(tmp_path / "é한")]) == 0
    assert b"\xe9\\ud55c" in printed.buffer.getvalue()


def test_in_an_ascii_locale_a_name_in_a_file_finds_its_file(tmp_path):
    (tmp_path / "conf").write_text("--questions=Grüße", "utf-8")
    program = (
        "import os; from kaldi_ext.cli.main import main; from kaldi_ext.stages import refine_tree\n"
        "refine_tree.refine_tree = lambda *given: os.mkdir(given[-1].questions)\n"
        "raise SystemExit(main())"
    )
    command = [sys.executable, "-c", program, "refine-tree", "--config=conf", *"abc", "Übung"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | ASCII_LOCALE)
    assert "Übung".encode() in printed
    assert (tmp_path / "Grüße").is_dir()


def test_a_deferred_import_that_fails_names_its_extra(fails, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.setattr(
        "kaldi_ext.stages.install_stages.install_stages", lambda _: __import__("av")
    )
    assert "pip install 'kaldi-ext[vosk]'" in fails("install-stages .")
