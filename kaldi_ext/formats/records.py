"""JSON records."""

import json
from pathlib import Path
from typing import Any

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import open_input, open_output


def read_record(path: Path) -> dict[str, Any]:
    with open_input(path) as stream:
        try:
            record = json.loads(stream.read())
        except (ValueError, RecursionError) as error:
            raise KaldiExtError(f"{path}: broken JSON: {error}") from error
    if not isinstance(record, dict):
        raise KaldiExtError(f"{path}: expected a JSON object")
    return record


def to_json(record: Any) -> str:
    """A record as JSON. Paths become strings, and numpy values plain ones."""
    return json.dumps(
        record, indent=1, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v)
    )


def write_record(path: Path, record: dict[str, Any]) -> None:
    with open_output(path) as stream:
        stream.write(f"{to_json(record)}\n".encode())
