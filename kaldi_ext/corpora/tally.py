"""The one count of what was used, what was left out, and what had to be mended."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
T = TypeVar("T")

MAX_WRONG_LENGTH = 0.1  # more than this share is no accident, but other features or labels
HAS_OOV_WORDS = "words that the model lacks"
_WRONG_LENGTH = "wrong length"
_NAMED = 5  # examples in a message


class LeftOut(NamedTuple):
    name: str
    reason: str  # one of a few phrases, so that they can be counted
    detail: str = ""


def split_left_out(items: Iterable[T | LeftOut]) -> tuple[list[T], list[LeftOut]]:
    """The items that are kept, and those that are left out."""
    listed = list(items)
    kept = [item for item in listed if not isinstance(item, LeftOut)]
    return kept, [item for item in listed if isinstance(item, LeftOut)]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (", ..." if len(names) > _NAMED else "")


@dataclass
class Tally:
    """A count of what was done and left out.

    missing: utterances that lack an input.  notes: examples of each remark.
    """

    done: int = 0
    missing: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> "Tally":
        total = cls()
        for part in parts:
            total.done += part.done
            total.missing += part.missing
            total.left_out += part.left_out
            for what, examples in part.notes.items():
                total.notes.setdefault(what, []).extend(examples)
        return total

    def note(self, what: str, example: object) -> None:
        """Count a remark. `what` follows a number, as in "utterances have no text"."""
        self.notes.setdefault(what, []).append(str(example))

    def oov_words(self) -> Counter[str]:
        lists = (item.detail.split() for item in self.left_out if item.reason == HAS_OOV_WORDS)
        return Counter(word for words in lists for word in words)

    def lines(self) -> list[str]:
        """A count and some examples for each remark, and for each reason to leave out."""
        lines = [
            f"{len(examples)} {what}, such as {examples[0]}"
            for what, examples in self.notes.items()
        ]
        for reason, count in Counter(item.reason for item in self.left_out).most_common():
            items = [item for item in self.left_out if item.reason == reason]
            line = f"left out {count} for {reason}: {_some([item.name for item in items])}"
            # After these, the detail is the cause. After others, it is the utterance's text.
            if items[0].detail and reason.startswith(("unreadable", "no ", "several", "second")):
                line += f" (first, {items[0].detail})"
            lines.append(line)
        if words := [word for word, _ in self.oov_words().most_common()]:
            lines.append(f"the model lacks {len(words)} words: {_some(words)}")
        return lines

    def warn(self, subject: object = "") -> None:
        for line in self.lines():
            log.warning("%s", f"{subject}: {line}" if subject else line)

    def error(self, fault: str) -> KaldiExtError:
        """An error that names the `fault`, and then what was left out as its likely cause."""
        return KaldiExtError("; ".join([fault, *self.lines()]))

    def conclude_corpus(self, subject: object, num_kept: int) -> None:
        """Warn of each kind, or fail if nothing is left."""
        if not num_kept:
            raise self.error(f"{subject}: no utterances are left")
        self.warn(subject)

    # A pass over tables of features, labels or lattices logs each skip, as Kaldi's programs do.

    @property
    def wrong_length(self) -> int:
        return sum(item.reason == _WRONG_LENGTH for item in self.left_out)

    def skip_missing(self, key: str, what: str) -> None:
        self.missing += 1
        self._skip(LeftOut(key, f"no {what}", f"key {key} has no {what}"))

    def lengths_agree(self, key: str, frames: int, other: int, what: str) -> bool:
        """Count the utterance as done or as of the wrong length."""
        if frames == other:
            self.done += 1
            return True
        detail = f"key {key} has {frames} frames of input and {other} of {what}"
        self._skip(LeftOut(key, _WRONG_LENGTH, detail))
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

    def _skip(self, item: LeftOut) -> None:
        log.warning("skipped: %s", item.detail)
        self.left_out.append(item)

    def conclude(self, subject: object) -> None:
        """Fail if the inputs do not belong together, and warn if anything was skipped."""
        summary = (
            f"{subject}: {self.done} utterances done, {self.missing} missing,"
            f" {self.wrong_length} of wrong length"
        )
        if self.left_out:
            summary += f"; first, {self.left_out[0].detail}"
        if not self.done or self.wrong_length > MAX_WRONG_LENGTH * (self.done + self.wrong_length):
            raise KaldiExtError(summary)
        if self.left_out:
            log.warning("%s", summary)
        Tally(notes=self.notes).warn(subject)


class Tallied(NamedTuple, Generic[T]):
    """A job's result, with the tally of the utterances that it was made from."""

    result: T
    tally: Tally
