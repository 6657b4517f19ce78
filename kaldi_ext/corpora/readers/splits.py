"""A corpus's splits, such as train and test, which must not be read as one."""

import logging
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from kaldi_ext.corpora.readers.form import ReaderContext
from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
_NAMES = {
    "train": "train training",
    "dev": "dev devel development val valid validation",
    "test": "test testing heldout holdout",
    "eval": "eval evaluation",
}
_SPLIT_OF = {name: split for split, names in _NAMES.items() for name in names.split()}
_MOST_NAMED = 8


def split_named(name: str) -> str:
    """The split in a name such as `train-clean-100`, `cuts_DEV.jsonl` or `eval2000`, or "".

    Of several, the last counts.
    """
    words = [re.sub("(set|data)$", "", word) for word in re.findall(r"[^\W\d_]+", name.lower())]
    return next((_SPLIT_OF[word] for word in reversed(words) if word in _SPLIT_OF), "")


def splits_of(folder: Path, paths: Iterable[Path]) -> dict[str, Path]:
    """The splits that these paths below `folder` name, each with the file or folder that does.

    The key "" has one that names none.
    """
    found: dict[str, Path] = {}
    for path in dict.fromkeys(paths):
        below = path.relative_to(folder)
        place = next((place for place in (below, *below.parents) if split_named(place.name)), below)
        found.setdefault(split_named(place.name), place)
    return found


def refuse_several(
    source: Path, splits: Collection[object], remedy: str, reading: ReaderContext
) -> None:
    """Fail if there are several splits, unless the command neither learns nor scores."""
    if len(splits) < 2:
        return
    names = ", ".join(sorted(map(str, splits))[:_MOST_NAMED])
    if not reading.joins_splits:
        raise KaldiExtError(f"{source} holds several splits of a corpus ({names}): {remedy}")
    log.info("%s holds several splits of a corpus (%s), and all are read", source, names)
