"""Counting the utterances that a pass used and skipped."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
MOST_WRONG_LENGTH = 0.1  # more than this share is no accident, but other features or labels


@dataclass
class Tally:
    done: int = 0
    missing: int = 0
    wrong_length: int = 0
    first_skip: str = ""

    @classmethod
    def of_jobs(cls, results: Iterable[dict]) -> "Tally":
        total = cls()
        for part in (cls(**result["tally"]) for result in results):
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

    def _skip(self, reason: str) -> None:
        log.warning("skipped: %s", reason)
        self.first_skip = self.first_skip or reason

    def conclude(self, subject: object) -> None:
        """Fail if the inputs do not belong together, and warn if anything was skipped."""
        counts = (
            f"{self.done} utterances done, {self.missing} missing,"
            f" {self.wrong_length} of wrong length"
        )
        summary = f"{subject}: {counts}" + (
            f"; first, {self.first_skip}" if self.first_skip else ""
        )
        if not self.done or self.wrong_length > MOST_WRONG_LENGTH * (self.done + self.wrong_length):
            raise KaldiExtError(summary)
        if self.first_skip:
            log.warning("%s", summary)


class Mishaps:
    """The entries of a corpus that were left out or mended, by what happened to them."""

    def __init__(self) -> None:
        self._examples: dict[str, list[str]] = {}

    def note(self, what: str, example: str) -> None:
        """`what` follows a number in the warning, as in "utterances have no text"."""
        self._examples.setdefault(what, []).append(example)

    def conclude(self, subject: object, num_kept: int) -> None:
        """Warn of each kind, or fail if nothing is left."""
        counts = [
            f"{len(examples)} {what}, such as {examples[0]}"
            for what, examples in self._examples.items()
        ]
        if not num_kept:
            raise KaldiExtError("; ".join([f"{subject}: no utterances are left", *counts]))
        for count in counts:
            log.warning("%s: %s", subject, count)
