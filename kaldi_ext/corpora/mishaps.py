"""Counting what went wrong in a corpus, to report each kind once."""

import logging

from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")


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
