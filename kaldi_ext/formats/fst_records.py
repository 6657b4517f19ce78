"""Passing over OpenFst's lists of records of unequal sizes, to see whether a file is whole.

Every use of a model does this for some hundred thousand words and states. A loop in Python takes
half a second, and so does starting numba. A regular expression takes a few hundredths.
"""

import re
from functools import cache
from mmap import mmap
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError

_BATCH = 256  # records that one match takes
_USUAL_COUNTS = range(64)


class RecordLayout(NamedTuple):
    """Sizes in bytes: of a record's count, of each item that it counts, and of what follows."""

    count_size: int
    item_size: int
    rest_size: int

    def body_size(self, count: int) -> int:
        return count * self.item_size + self.rest_size


@cache
def _batch(layout: RecordLayout) -> re.Pattern[bytes]:
    records = (
        re.escape(count.to_bytes(layout.count_size, "little")) + b".{%d}" % layout.body_size(count)
        for count in _USUAL_COUNTS
    )
    return re.compile(b"(?>%s){%d}" % (b"|".join(records), _BATCH), re.DOTALL)


def skip_records(
    content: mmap | memoryview, position: int, count: int, layout: RecordLayout
) -> int:
    """The position after the `count` records that start at `position`."""
    while count > 0 and position <= len(content):
        if count >= _BATCH and (match := _batch(layout).match(content, position)):
            position = match.end()
        else:
            for _ in range(min(count, _BATCH)):
                items = int.from_bytes(content[position : position + layout.count_size], "little")
                position += layout.count_size + layout.body_size(items)
        count -= _BATCH
    if position > len(content):
        raise KaldiExtError("cut short")
    return position
