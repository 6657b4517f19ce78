"""Improve the small Kaldi system that ships in the package, and say what that gained."""

import shutil
import sys
import tarfile
import tempfile
from contextlib import ExitStack, chdir
from importlib.resources import files
from pathlib import Path

from kaldi_ext.decoding.word_errors import evaluate_as_tuned
from kaldi_ext.directories.kaldi.references import References
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.kaldi import ImproveOptions, ProcessorOptions, RescoreOptions, SweepOptions
from kaldi_ext.report.demo import INTRODUCTION, closing_lines, result_lines
from kaldi_ext.runner.progress import showing_steps
from kaldi_ext.runner.resources import limited_processors
from kaldi_ext.scoring.verdict import Scorecard, Verdict, judge
from kaldi_ext.stages.improve import improve
from kaldi_ext.stages.rescore import rescore

_LICENCE = "prompts.LICENSE"
_LOG = "demo.log"
_LANG = Path("data/lang")
_BASELINE = Path("exp/tri1")
# Fixed, and not the best on dev, so that dev can be scored as fairly as test.
_NEW_MODEL = Path("exp/improve/retrained_mmi")
_ARGUMENTS = "data/train data/lang exp/tri1_ali data/dev exp/tri1/decode_dev exp/improve"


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


def demo(work_dir: str | None = None, options: ProcessorOptions | None = None) -> None:
    with ExitStack() as stack:
        stack.enter_context(limited_processors(options.nj if options else None))
        directory = Path(work_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        unpack_experiment(directory)
        print(INTRODUCTION, flush=True)
        stack.enter_context(chdir(directory))
        stack.enter_context(showing_steps(Path(_LOG)))

        print(f"$ kaldi-ext improve --quick true {_ARGUMENTS}", flush=True)
        data, lang, ali_dir, dev_data, dev_decode_dir, exp_dir = _ARGUMENTS.split()
        quick = ImproveOptions(quick=True)
        on_dev = improve(data, lang, ali_dir, dev_data, dev_decode_dir, exp_dir, quick)

        old_decode = _BASELINE / "decode_test"
        for row in on_dev[1:]:
            new_decode = Path(row.decode_dir).with_name(old_decode.name)
            print(f"$ kaldi-ext rescore {_LANG} data/test {old_decode} {new_decode}", flush=True)
            rescore(_LANG, "data/test", old_decode, new_decode, RescoreOptions(local_score=False))
        verdicts = {
            "dev": _verdict("dev", tuned_on="test"),
            "test": _verdict("test", tuned_on="dev"),
        }

    print("", *result_lines(verdicts, _pooled(*verdicts.values())), sep="\n")
    script = Path(sys.prefix, "bin/activate")
    activate = script if script.exists() and not shutil.which("kaldi-ext") else None
    print("", *closing_lines(work_dir, activate, f"kaldi-ext improve {_ARGUMENTS}"), sep="\n")


def _verdict(scored: str, tuned_on: str) -> list[Verdict]:
    """Both models on one set, each at the LM weight and word penalty that suit the other set."""
    references = References(_LANG, Path("data", scored))
    tuning = References(_LANG, Path("data", tuned_on))
    old, new = (
        evaluate_as_tuned(
            references,
            model / f"decode_{scored}",
            tuning,
            model / f"decode_{tuned_on}",
            SweepOptions(),
        )
        for model in (_BASELINE, _NEW_MODEL)
    )
    return judge([Scorecard(references.words, model.hypotheses) for model in (old, new)])


def _pooled(first: list[Verdict], second: list[Verdict]) -> list[Verdict]:
    """The verdicts on both sets together: either has too few words to tell a gain from chance."""
    by_model = [(a.scorecard, b.scorecard) for a, b in zip(first, second, strict=True)]
    return judge([Scorecard(a.spoken | b.spoken, a.heard | b.heard) for a, b in by_model])
