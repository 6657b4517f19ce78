"""Counting the utterances that a pass used and skipped."""

import logging
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
MAX_WRONG_LENGTH = 0.1  # more than this share is no accident, but other features or labels


class LeftOut(NamedTuple):
    name: str
    reason: str  # one of a few phrases, so that they can be counted
    detail: str = ""


@dataclass
class Tally:
    done: int = 0
    missing: int = 0
    wrong_length: int = 0
    first_skip: str = ""

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> "Tally":
        total = cls()
        for part in parts:
            total.done += part.done
            total.missing += part.missing
            total.wrong_length += part.wrong_length
            total.first_skip = total.first_skip or part.first_skip
        return total

    def skip_missing(self, key: str, what: str) -> None:
        self.missing += 1
        self._skip(f"key {key} has no {what}")

    def lengths_agree(self, key: str, frames: int, other: int, what: str) -> bool:
        """Count the utterance as done or as of the wrong length."""
        if frames == other:
            self.done += 1
            return True
        self.wrong_length += 1
        self._skip(f"key {key} has {frames} frames of input and {other} of {what}")
        return False

    def fits_lattice(self, key: str, frames: Sized | None, length: int, what: str) -> bool:
        """Count an utterance whose lattice has `length` frames. `what` names the model's input."""
        if not length:
            self.skip_missing(key, "path in its lattice")
            return False
        if frames is None:
            self.skip_missing(key, what)
            return False
        return self.lengths_agree(key, len(frames), length, "lattice")

    def _skip(self, reason: str) -> None:
        log.warning("skipped: %s", reason)
        self.first_skip = self.first_skip or reason

    def conclude(self, subject: object) -> None:
        """Fail if the inputs do not belong together, and warn if anything was skipped."""
        summary = (
            f"{subject}: {self.done} utterances done, {self.missing} missing,"
            f" {self.wrong_length} of wrong length"
        )
        if self.first_skip:
            summary += f"; first, {self.first_skip}"
        if not self.done or self.wrong_length > MAX_WRONG_LENGTH * (self.done + self.wrong_length):
            raise KaldiExtError(summary)
        if self.first_skip:
            log.warning("%s", summary)
