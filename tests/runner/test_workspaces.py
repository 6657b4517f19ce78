"""New directories and shared folders: any path works or is refused at once, and nothing is lost."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from kaldi_ext.errors import KaldiExtError, OutputError, concerning, describe
from kaldi_ext.options.base import option
from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner import publishing
from kaldi_ext.runner.outputs import check_output_file
from kaldi_ext.runner.publishing import Layout
from kaldi_ext.runner.workspace import new_directory, open_workspace, shared_folder

RESULTS = {"model": "the largest", "notes/a": "a", "z": "z"}
OPENERS = {
    "new": new_directory,
    "shared": shared_folder,
    "experiment": lambda path: open_workspace(path, Layout("model", ()), [], RunOptions()),
}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=OPENERS)
def opener(request):
    return OPENERS[request.param]


def write_results(opener, name):
    with opener(Path(name)) as space:
        for file, text in RESULTS.items():
            (space.out / file).parent.mkdir(exist_ok=True)
            (space.out / file).write_text(text)


def texts(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {
        path.relative_to(folder).as_posix(): path.read_text()
        for path in files
        if path.parent.name != "log"
    }


@pytest.mark.parametrize(
    "name",
    [
        ".",
        "new/",
        "a/b/c",
        "-",
        "-x",
        "| a |",
        "ark:a:12",
        "a b*[",
        "Übung 한",
        "\udcff",
        "x" * 255,
    ],
    ids=lambda name: ascii(name[:9]),
)
def test_any_name_works(name, opener):
    write_results(opener, name)
    assert texts(name) == RESULTS
    assert not list(Path().rglob("*.work"))


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_followed(exists, opener):
    Path("link").symlink_to("far/away")
    if exists:
        Path("far/away").mkdir(parents=True)
    write_results(opener, "link")
    assert Path("link").is_symlink()
    assert texts("far/away") == RESULTS


def test_an_empty_volume_is_filled_and_its_parent_is_not_touched(opener):
    Path("mnt/volume/lost+found").mkdir(parents=True)
    os.utime("mnt", (0, 0))
    inode = Path("mnt/volume").stat().st_ino
    write_results(opener, "mnt/volume")
    assert texts("mnt/volume") == RESULTS
    assert Path("mnt/volume").stat().st_ino == inode
    assert Path("mnt").stat().st_mtime == 0


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a/" + "x" * 256, "too long"),
        ("/".join(["x" * 200] * 21), "too long"),
        ("file/new", "a file is in the way"),
        ("loop", "symbolic links|in the way"),
    ],
    ids=["name", "path", "file", "loop"],
)
def test_what_cannot_work_is_refused_before_the_work(name, cause, opener):
    Path("file").touch()
    Path("loop").symlink_to("loop")
    with pytest.raises(OutputError, match=cause), opener(Path(name)):
        pytest.fail("the work began")
    assert sorted(os.listdir()) == ["file", "loop"]


def test_a_single_file_is_checked_too():
    Path("file").touch()
    check_output_file(Path("new/report.html"))
    assert os.listdir("new") == []
    for name, cause in ("new", "is a folder"), ("file/a", "in the way"), ("x" * 256, "too long"):
        with pytest.raises(OutputError, match=cause):
            check_output_file(Path(name))


def test_a_new_directory_replaces_nothing_and_spares_its_model():
    write_results(new_directory, "old")
    for name in "old", "old/model":
        with pytest.raises(KaldiExtError, match=f"^{name} exists already"):
            write_results(new_directory, name)
    with pytest.raises(KaldiExtError, match="is in the model old"):
        write_results(lambda path: new_directory(path, made_from=Path("old")), "old/new")
    assert texts(".") == {f"old/{name}": text for name, text in RESULTS.items()}


def test_a_shared_folder_keeps_every_file(monkeypatch):
    def refuse_links(*_):
        raise PermissionError

    for folder in "linked", "renamed":
        Path(folder).mkdir()
        Path(folder, "z").write_text("corrected")
        write_results(shared_folder, folder)
        assert texts(folder) == RESULTS | {"z": "corrected"}
        monkeypatch.setattr(os, "link", refuse_links)


def test_a_failure_leaves_nothing_if_there_is_nothing_to_resume(opener):
    with suppress(KeyboardInterrupt), opener(Path("a/new")) as space:
        (space.out / "model").touch()
        raise KeyboardInterrupt
    assert os.listdir() == []


@pytest.mark.parametrize("opener", [new_directory, shared_folder])
def test_a_run_resumes_by_itself_until_an_input_changes(opener):
    Path("in/deep").mkdir(parents=True)
    found = []

    def interrupted_run():
        with suppress(KeyboardInterrupt), opener(Path("in/new")) as space:
            space.resume(RunOptions(), [Path("in")])
            found.append([os.listdir(f) for f in (space.kept, space.out, space.scratch)])
            for folder in space.kept, space.out, space.scratch:
                (folder / "part").touch()
            raise KeyboardInterrupt

    interrupted_run()
    interrupted_run()
    Path("in/deep/more").touch()
    interrupted_run()
    assert found == [[[], [], []], [["part"], [], []], [[], [], []]]


def test_a_volume_that_was_half_filled_lacks_the_model_and_is_filled_again(monkeypatch):
    replace = os.replace

    def die_at_last(source, target):
        if len(os.listdir("volume")) == len(RESULTS):  # the work and all results but one
            raise KeyboardInterrupt
        replace(source, target)

    Path("volume").mkdir()
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(os, "replace", die_at_last)
        write_results(new_directory, "volume")
    assert sorted(os.listdir("volume")) == [".kaldi-ext.work", "notes", "z"]
    Path("volume/z").write_text("edited")
    with pytest.raises(KaldiExtError, match="exists already"):
        write_results(new_directory, "volume")
    Path("volume/z").write_text("z")
    write_results(new_directory, "volume")
    assert texts("volume") == RESULTS


def test_two_runs_exclude_each_other(opener, monkeypatch):
    monkeypatch.setattr("kaldi_ext.runner.disk._LOCK_PATIENCE", 0)
    with opener(Path("new")) as space:
        (space.out / "model").write_text("first")
        with pytest.raises(KaldiExtError, match="new: another run"):
            write_results(opener, "new")
    assert texts("new") == {"model": "first"}


NO_SPACE = os.strerror(errno.ENOSPC)


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.ENOSPC, NO_SPACE, "input", None, "new/copy"),
        OSError(errno.ENOSPC, NO_SPACE),
        OSError("4000 requested and 1000 written"),
        shutil.Error([("input", "new/copy", f"[Errno 28] {NO_SPACE}")]),
    ],
    ids=["copy", "write", "numpy", "tree"],
)
def test_a_full_disk_is_blamed_on_the_output(error, opener):
    with pytest.raises(OutputError) as caught, concerning("input"), opener(Path("new")):
        raise error
    assert str(caught.value) == f"new: cannot write: {NO_SPACE}"
    assert describe(error).endswith(f"cannot write: {NO_SPACE}")
    assert "input" not in describe(error)


def test_the_runner_and_the_text_files_need_no_heavy_import():
    modules = "runner.workspace", "runner.threads", "formats.text", "formats.sheets"
    code = "".join(f"import kaldi_ext.{name}\n" for name in modules) + "import sys\n"
    loaded = subprocess.check_output([sys.executable, "-c", code + "print(*sys.modules)"])
    assert {b"numba", b"scipy"}.isdisjoint(loaded.split())


class ResumedOptions(RunOptions):
    text: str = option("", "A file.")
    seed: int = option(0, "A number.")
    nj: int = option(1, "Jobs.")


def test_work_is_dropped_only_for_a_change_that_matters_and_a_line_names_it(caplog):
    caplog.set_level("INFO", "kaldi_ext")
    text = Path("text").absolute()
    text.write_text("one")

    def interrupted_run(**options):
        caplog.clear()
        with suppress(KeyboardInterrupt), new_directory(Path("new")) as space:
            space.resume(ResumedOptions(text="text", **options), [])
            value = space.step("reading", text.read_text)
            raise KeyboardInterrupt
        return value, caplog.messages[0]

    assert interrupted_run() == ("one", "step 0: reading")
    assert interrupted_run(nj=3, cmd="run.pl") == ("one", "resuming an interrupted run")
    dropped = "starting anew, without an interrupted run's work: {} has changed"
    assert interrupted_run(seed=1) == ("one", dropped.format("--seed"))
    before = text.stat()
    text.write_text("two")
    os.utime(text, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert interrupted_run(seed=1) == ("two", dropped.format(text.resolve()))


def test_a_report_comes_only_with_its_directory_and_replaces_no_other(monkeypatch):
    def publish(name):
        with new_directory(Path(name), report=Path("new.report")) as space:
            (space.out / "model").touch()
            space.report.mkdir()
            (space.report / "labels").write_text(name)

    publish("first")
    publish("second")
    assert texts(Path("new.report.1")) == {"labels": "first"}
    assert texts(Path("new.report")) == {"labels": "second"}
    monkeypatch.setattr(publishing, "create_directory", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        publish("third")
    assert sorted(os.listdir()) == ["first", "new.report.1", "new.report.2", "second"]
