"""What a model was adapted from, so that a user who returns with more speech can start there."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kaldi_ext.directories.chain.privacy import NOTES_DIR, report_dir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record
from kaldi_ext.report.adaptation import ADAPTED_NOTE


def history_record(model: Path, speech: Sequence[Path]) -> dict[str, object]:
    """The original and the speech, for the summary.json beside the model."""
    return {"model": str(model.absolute()), "speech": [str(path.absolute()) for path in speech]}


def _summary(root: Path) -> dict[str, Any]:
    """The model's summary, with that of the report beside it if that tells of the same model."""
    own = read_record(root / NOTES_DIR / "summary.json")
    with suppress(KaldiExtError, OSError):
        full = read_record(report_dir(root) / "summary.json")
        if all(full.get(name) == value for name, value in own.items() if name != "verdict"):
            return full | own
    return own


def _earlier_inputs(root: Path) -> tuple[str, list[str]] | None:
    """The original and the speech of an adapted model, or stand-ins where they are not noted."""
    stand_ins = "ORIGINAL-MODEL", ["EARLIER-SPEECH"]
    with suppress(KaldiExtError, OSError):
        record = _summary(root)
        if record.get("is_adapted"):
            return (record["model"], record["speech"]) if "model" in record else stand_ins
    readmes = (path for path in root.glob("*") if path.stem.upper() == "README" and path.is_file())
    is_adapted = any(ADAPTED_NOTE.encode() in path.read_bytes() for path in readmes)
    return stand_ins if is_adapted else None


def advice_on_adapting_again(root: Path, speech: Sequence[Path]) -> str:
    """The advice to start from the original, if the model in `root` was adapted before."""
    earlier = _earlier_inputs(root)
    if earlier is None:
        return ""
    original, earlier_speech = earlier
    first, *others = dict.fromkeys([*earlier_speech, *(str(path.absolute()) for path in speech)])
    more = [word for other in others for word in ("--more-data", other)]
    command = shlex.join(["kaldi-ext", "adapt-nnet", *more, original, first, "NEW-MODEL"])
    return (
        "This model was adapted before, and a second adaptation can undo the first."
        f" Adapt the original to all of the speech at once: {command}"
    )
