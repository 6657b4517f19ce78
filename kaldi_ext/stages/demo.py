"""Run the methods on the small experiment that ships in the package."""

import logging
import tarfile
import tempfile
from contextlib import ExitStack, chdir
from importlib.resources import files
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options import CompareOptions, RescoreOptions
from kaldi_ext.report.table import format_table
from kaldi_ext.stages.compare import compare
from kaldi_ext.stages.improve import improve
from kaldi_ext.stages.rescore import rescore

log = logging.getLogger("kaldi_ext")
_LICENCE = "prompts.LICENSE"
_INPUTS = ("data/train", "data/lang", "exp/tri1_ali")


def unpack_experiment(directory: Path) -> None:
    """Lay out the recipe directory that egs/prompts packed. Its scp paths are relative to it."""
    directory.mkdir(parents=True, exist_ok=True)
    if any(directory.iterdir()) and not (directory / _LICENCE).exists():
        raise KaldiExtError(
            f"{directory} holds other files: give the demo a new or empty directory"
        )
    package = files("kaldi_ext")
    (directory / _LICENCE).write_bytes((package / _LICENCE).read_bytes())
    with (package / "prompts.tar.xz").open("rb") as packed, tarfile.open(fileobj=packed) as archive:
        for member in archive:
            if content := archive.extractfile(member):
                (directory / member.name).parent.mkdir(parents=True, exist_ok=True)
                (directory / member.name).write_bytes(content.read())


def demo(work_dir: str | None = None) -> None:
    with ExitStack() as stack:
        directory = Path(work_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        unpack_experiment(directory)
        stack.enter_context(chdir(directory))
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        arguments = *_INPUTS, "data/dev", "exp/tri1/decode_dev", "exp/improve"
        print("kaldi-ext improve", *arguments, " # about a minute", flush=True)
        on_dev = improve(*arguments)
        tests = [Path(row.decode_dir).with_name("decode_test") for row in on_dev]
        for test in tests[1:]:
            print(f"kaldi-ext rescore data/lang data/test {tests[0]} {test}", flush=True)
            rescore("data/lang", "data/test", tests[0], test, RescoreOptions(local_score=False))
        rows = compare("data/lang", "data/test", tests, CompareOptions(dev_data="data/dev"))
    print(f"\n{format_table(rows)}")
    print("So few words, all from one speaker, show that the tools run; they cannot rank methods.")
    print("Speech: Asterisk's prompts, recorded by Allison Smith (CC BY-SA 3.0).")
