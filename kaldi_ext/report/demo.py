"""What the demo says, in words for a newcomer."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.verdict import Verdict
from kaldi_ext.scoring.wer import WordErrors

INTRODUCTION = """\
Kaldi has trained a small recogniser on nine minutes of telephone prompts. kaldi-ext now trains it
again on the same speech. That takes about a minute the first time, while its inner loops compile.
The speech is Asterisk's, recorded by Allison Smith (CC BY-SA 3.0).
"""
_SUGGESTED_DIR = "tour"


def _errors(total: WordErrors) -> str:
    return f"{total.errors} ({total.rate:.1f}%)"


def _row(*cells: object) -> str:
    return "  {:<6}{:>6}{:>16}{:>16}".format(*cells)


def result_lines(by_set: Mapping[str, Sequence[Verdict]], pooled: Sequence[Verdict]) -> list[str]:
    """The demo's table and conclusion. Each set has the verdicts on the old and the new model."""
    lines = [
        "Word errors on other prompts by the same speaker, which neither model was trained on:",
        "",
        _row("set", "words", "Kaldi's model", "the new model"),
    ]
    for name, (old, new) in {**by_set, "both": pooled}.items():
        lines.append(_row(name, old.total.words, _errors(old.total), _errors(new.total)))

    old, new = pooled
    change = new.total.errors / old.total.errors - 1
    direction = "fewer" if change < 0 else "more"
    is_chance = new.outcome == "not significant"
    doubt = "That may be chance" if is_chance else "That is unlikely to be chance"
    return [
        *lines,
        "",
        f"The new model makes {abs(change):.0%} {direction} errors. {doubt} ({p_clause(new)}).",
        "Each set is scored with the settings that suit the other. Your speech may gain less.",
    ]


def closing_lines(work_dir: str | None, activate: Path | None, next_command: str) -> list[str]:
    """The advice to run `next_command` in the demo's directory, which only a `work_dir` keeps.

    activate: the script that puts kaldi-ext on the PATH, if it is not there.
    """
    lines = ["Next, try all the methods, as docs/tutorials/gmm.md explains:", ""]
    if activate:
        lines.append(f"  . {shlex.quote(str(activate))}")
    if not work_dir:
        lines.append(f"  kaldi-ext demo {_SUGGESTED_DIR}   # keeps the files")
    return [*lines, f"  cd {shlex.quote(work_dir or _SUGGESTED_DIR)}", f"  {next_command}"]
