"""A stage's own log: its messages are held until it has a directory, and then written there."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from kaldi_ext.errors import describe

log = logging.getLogger("kaldi_ext")


class _StageLog:
    def __init__(self, name: str, heading: str) -> None:
        self.name = name
        self.path: Path | None = None
        self.held = [heading]

    def add(self, line: str) -> None:
        if self.path:
            self.write(line, "a")
        else:
            self.held.append(line)

    def write(self, text: str, mode: str) -> None:
        assert self.path
        # A full disk is reported by the work that it stops, under the name of its output.
        with suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with open(self.path, mode, encoding="utf-8", errors="backslashreplace") as file:
                print(text, file=file)


class _Recorder(logging.Filter):
    """A filter that copies each message to the open logs, and passes on what the caller wants.

    A handler would not do: it needs the level INFO, which the caller's handlers would then get.
    """

    def __init__(self) -> None:
        super().__init__()
        self.logs: list[_StageLog] = []  # several, if a stage runs others
        self._own_level = logging.NOTSET
        self._wanted_level = logging.NOTSET

    def filter(self, record: logging.LogRecord) -> bool:
        prefix = f"{record.levelname}: " if record.levelno > logging.INFO else ""
        for stage_log in self.logs:
            stage_log.add(prefix + record.getMessage())
        return record.levelno >= self._wanted_level

    def open(self, stage_log: _StageLog) -> None:
        if not self.logs:
            self._own_level = log.level
            self._wanted_level = log.getEffectiveLevel()
            log.setLevel(min(self._wanted_level, logging.INFO))
            log.addFilter(self)
        self.logs.append(stage_log)

    def close(self, stage_log: _StageLog) -> None:
        self.logs.remove(stage_log)
        if not self.logs:
            log.removeFilter(self)
            log.setLevel(self._own_level)


_recorder = _Recorder()
_current: ContextVar[_StageLog | None] = ContextVar("stage_log", default=None)


@contextmanager
def recording_messages(name: str, heading: str) -> Iterator[None]:
    """Record the block's messages, and its error if it fails, for `keep_log`."""
    stage_log = _StageLog(name, heading)
    token = _current.set(stage_log)
    _recorder.open(stage_log)
    try:
        yield
    except Exception as error:
        stage_log.add(f"ERROR: {describe(error)}")
        raise
    finally:
        _recorder.close(stage_log)
        _current.reset(token)


def keep_log(directory: Path, append: bool = False) -> None:
    """Write the running stage's messages, past and to come, to `log/<stage>.log` in `directory`.

    Only a stage's first call counts.
    """
    stage_log = _current.get()
    if stage_log and not stage_log.path:
        stage_log.path = directory / "log" / f"{stage_log.name}.log"
        stage_log.write("\n".join(stage_log.held), "a" if append else "w")
