"""A directory that is built beside its place, and appears there whole or not at all."""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.disk import locked, remove, sync

log = logging.getLogger("kaldi_ext")


def fingerprint(settings: Any, inputs: Iterable[Path]) -> str:
    """A digest of the settings, and of the names, sizes and dates of all the inputs' files."""
    facts = [settings]
    for source in inputs:
        for path in [source, *sorted(source.rglob("*"))]:
            if path.is_file():
                facts.append((str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns))
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


class Staging:
    """`out` becomes the target. `cache` outlives a killed run, and `scratch` does not."""

    def __init__(self, target: Path, work: Path) -> None:
        self._target = target
        self._work = work
        self.out = work / "out"
        self.cache = work / "cache"
        self.scratch = work / "scratch"
        for directory in self.out, self.scratch:
            remove(directory)
            directory.mkdir()

    def resume(self, identity: str) -> None:
        """Keep the cache of a killed run only if that run had this identity."""
        stamp = self.cache / identity
        if stamp.exists():
            log.info("resuming an interrupted run")
            return
        remove(self.cache)
        self.cache.mkdir()
        stamp.touch()

    def publish(self) -> None:
        for path in [*self.out.rglob("*"), self.out]:
            sync(path)
        _check_vacant(self._target)
        os.replace(self.out, self._target)
        sync(self._target.parent)


def _check_vacant(target: Path) -> None:
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise KaldiExtError(f"{target} exists already: choose another name, or remove it")


@contextmanager
def staged_directory(target: Path) -> Iterator[Staging]:
    """Publishes if the block succeeds. It never replaces anything but an empty directory."""
    _check_vacant(target)
    target = target.resolve()
    work = target.with_name(f".{target.name}.work")
    work.mkdir(parents=True, exist_ok=True)
    with locked(work / "lock", target):
        staging = Staging(target, work)
        is_finished = False
        try:
            yield staging
            staging.publish()
            is_finished = True
        finally:
            has_results = staging.cache.exists() and any(staging.cache.glob("*.json"))
            if is_finished or not has_results:
                remove(work)
