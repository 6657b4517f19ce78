"""Run the methods on the small experiment that ships in the package."""

import logging
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, chdir
from importlib.resources import files
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options import CompareOptions, RescoreOptions, SoftTyingOptions
from kaldi_ext.stages.compare import compare
from kaldi_ext.stages.evaluation import format_table
from kaldi_ext.stages.rescore import rescore
from kaldi_ext.stages.train_nrds import train_nrds
from kaldi_ext.stages.train_soft_tying import train_soft_tying
from kaldi_ext.stages.train_tied_mixture import train_tied_mixture
from kaldi_ext.stages.train_tied_posterior import train_tied_posterior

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
    systems: dict[str, Callable[[str], None]] = {
        "exp/nrds": lambda out: train_nrds(*_INPUTS, out),
        "exp/soft_gmm": lambda out: train_soft_tying(*_INPUTS, out),
        "exp/soft_discrete": lambda out: train_soft_tying(
            *_INPUTS, out, SoftTyingOptions(family="discrete")
        ),
        "exp/tied_posterior": lambda out: train_tied_posterior(*_INPUTS, out),
        "exp/tied_mixture": lambda out: train_tied_mixture(*_INPUTS, out),
    }
    with ExitStack() as stack:
        directory = Path(work_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        unpack_experiment(directory)
        stack.enter_context(chdir(directory))
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.ERROR)
        for name, train in systems.items():
            print(f"training and rescoring {name}", flush=True)
            train(name)
            for part in "dev", "test":
                decodes = f"exp/tri1/decode_{part}", f"{name}/decode_{part}"
                rescore("data/lang", f"data/{part}", *decodes, RescoreOptions(local_score=False))
        tests = [f"{name}/decode_test" for name in ("exp/tri1", *systems)]
        rows = compare("data/lang", "data/test", tests, CompareOptions(dev_data="data/dev"))
    print(f"\n{format_table(rows)}")
    print("So few words, all from one speaker, show that the tools run; they cannot rank methods.")
    print("Speech: Asterisk's prompts, recorded by Allison Smith (CC BY-SA 3.0).")
