"""The commands on Vosk folders, without what Windows lacks, and with awkward names."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import voices

pytestmark = [
    pytest.mark.usefixtures("chain_recipe"),
    pytest.mark.skipif(sys.platform != "linux", reason="the stand-in for Windows reads /proc"),
]

AWKWARD = "-Grüße 한 a:1 |"
# Each command, and a file that it writes. They run in a folder with these names.
COMMANDS = [
    ("recover-tree {zip} {out}", "tree"),
    ("transcribe --format srt {zip} {speech} {out}", "000.srt"),
    ("transcribe --align true --format ctm {model} {speech} {out}", "000.ctm"),
    ("transcribe exp/chain/tdnnf {speech} {out}", "000.txt"),
    ("adapt-lm --words {words} {zip} {out}", "graph/HCLr.fst"),
    ("evaluate --report {out}/page.html {speech} {model} {zip}", "page.html"),
    ("info {zip} {speech}", ""),
    ("prepare {speech} {out}", "wav.scp"),
    ("adapt-nnet --layers output --epochs 1 {zip} {speech} {out}", "am/final.mdl"),
    ("adapt-nnet --teacher {zip} --layers output --epochs 1 {zip} {audio} {out}", "am/final.mdl"),
    ("train-nnet --epochs 1 --verdict false {zip} {minute} {out}", "graph/Gr.fst"),
]
PROGRAM = """
import json, sys
from kaldi_ext.cli.main import main
sys.exit(max(main(words) for words in json.loads(sys.argv[1])))
"""


def without_posix(program, *arguments):
    Path("program.py").write_text(program)
    folders = [Path(__file__).with_name("without_posix"), Path(__file__).parents[1]]
    # A run with POSIX locks cannot see the lock files of this one, and would sweep its scratch.
    Path("tmp").mkdir(exist_ok=True)
    environment = {
        "TMPDIR": str(Path("tmp").absolute()),
        "PATH": "",
        "PYTHONPATH": os.pathsep.join(map(str, folders)),
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONIOENCODING": "cp1252",
    }
    return subprocess.run(
        [sys.executable, "program.py", *arguments],
        env=os.environ | environment,
        capture_output=True,
        encoding="cp1252",
        errors="replace",
    )


def command_lines():
    """The words of each command, with awkward names for its inputs and its output."""
    names = {
        name: f"./{AWKWARD}{name}|" for name in ("model", "speech", "words", "audio", "minute")
    }
    shutil.copytree("vosk", names["model"])
    names["zip"] = f"./{AWKWARD}.zip"
    os.rename(shutil.make_archive("model", "zip", ".", "vosk"), names["zip"])
    voices.write_folder(Path("speech"), 6, seed=20).rename(names["speech"])
    voices.write_folder(Path("speech"), 28, seed=20).rename(names["minute"])
    shutil.copytree(names["speech"], names["audio"], ignore=shutil.ignore_patterns("*.txt"))
    Path(names["words"]).write_text("mirame\n")
    return [
        [word.format(out=f"./{number}{AWKWARD}", **names) for word in line.split()]
        for number, (line, _) in enumerate(COMMANDS)
    ]


def assert_all_written():
    for number, (line, file) in enumerate(COMMANDS):
        assert not file or Path(f"{number}{AWKWARD}", file).stat().st_size, line
    assert not list(Path().rglob("*.work"))


def test_the_commands_need_nothing_that_windows_lacks():
    done = without_posix(PROGRAM, json.dumps(command_lines()))
    assert done.returncode == 0, done.stderr[-3000:]
    assert "cannot be removed" not in done.stderr
    assert_all_written()


def test_jobs_run_without_fork_and_do_not_run_the_users_script_again(experiment):
    shutil.copytree(experiment, "gmm")
    words = ["rescore", "data/lang", "data/few_dev", "exp/tri1/decode_dev", f"exp/tri1/{AWKWARD}"]
    opening = "import os; os.mkdir('only_once'); os.chdir('gmm')"
    done = without_posix(opening + PROGRAM, json.dumps([words]))
    assert done.returncode == 0, done.stderr[-3000:]
    assert Path("gmm", words[-1], "scoring_kaldi/best_wer").exists()


def test_the_lock_of_a_killed_run_does_not_stop_the_next():
    program = (
        "import os, pathlib; from kaldi_ext.runner.workspace import new_directory\n"
        "with new_directory(pathlib.Path('new')):\n    "
    )
    assert without_posix(program + "os._exit(9)").returncode == 9
    assert Path(".new.kaldi-ext.work/lock").exists()
    assert without_posix(program + "pass").stderr == ""
    assert Path("new").is_dir()


@pytest.mark.parametrize(
    "statement",
    [
        "import fcntl",
        "os.fork",
        "file = open('vosk/am/final.mdl', 'rb'); os.rename('vosk', 'moved')",
        "import mmap, shutil\nwith open('vosk/am/final.mdl', 'r+b') as f:"
        " view = mmap.mmap(f.fileno(), 0)\nshutil.rmtree('vosk')",
        "import subprocess; subprocess.run('true', shell=True)",
        "__name__ = 'kaldi_ext'; os.open('vosk', os.O_RDONLY)",
        "__name__ = 'kaldi_ext'; open('vosk/conf/model.conf')",
    ],
    ids=["fcntl", "fork", "open", "mapped", "shell", "directory", "encoding"],
)
def test_the_stand_in_refuses_as_windows_does(statement):
    last_line = without_posix(f"import os\n{statement}").stderr.splitlines()[-1]
    assert any(word in last_line for word in ("Windows", "fcntl", "fork", "EncodingWarning"))


@pytest.mark.slow
def test_the_commands_work_in_a_strict_ascii_locale():
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    for words in command_lines():
        subprocess.run(
            [sys.executable, "-m", "kaldi_ext", *words], env=os.environ | locale, check=True
        )
    assert_all_written()
