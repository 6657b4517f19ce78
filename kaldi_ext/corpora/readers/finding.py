"""Finding the audio that a file names, though its paths may come from another machine."""

import os
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from kaldi_ext.corpora.readers.file_names import (
    AUDIO_SUFFIXES,
    bare_name,
    folded,
    suffix_of,
    visible_files,
)
from kaldi_ext.corpora.tally import Tally

_MAX_SEARCHED = 300_000  # files
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")
_LOSSLESS = (".wav", ".flac")
_EXACT = 1000  # the agreement of a path that needed no search


class AudioMatch(NamedTuple):
    """A file that was found. agreement: how many last parts it shares with the written path."""

    path: Path
    agreement: int


def path_parts(written: str) -> tuple[str, ...]:
    """The parts of a path from any system, or of a file URL."""
    if written.startswith("file:"):
        written = unquote(written.removeprefix("file:"))
    return tuple(part for part in re.split(r"[\\/]", written) if part not in ("", "."))


def _agreement(parts: tuple[str, ...], path: Path) -> int:
    count = 1
    for written, found in zip(parts[-2::-1], path.parts[-2::-1], strict=False):
        if folded(written) != folded(found):
            break
        count += 1
    return count


def _quality(path: Path) -> int:
    suffix = suffix_of(path.name)
    return -_LOSSLESS.index(suffix) if suffix in _LOSSLESS else -len(_LOSSLESS)


class AudioFinder:
    """A search for moved audio: in and below `folder`, and by a path's end in two above it.

    A relative path starts at `folder`, or else at the working directory.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = Path(os.path.abspath(folder))

    @cached_property
    def _files(self) -> dict[str, list[Path]]:
        files = visible_files(self._folder, _MAX_SEARCHED)
        for name in _AUDIO_FOLDERS:
            if self._folder.parent / name != self._folder:
                files += visible_files(self._folder.parent / name, _MAX_SEARCHED)
        by_name: dict[str, list[Path]] = {}
        for path in files:
            by_name.setdefault(bare_name(path.name), []).append(path)
        return by_name

    @cached_property
    def _folder_names(self) -> set[str]:
        parents = {path.parent for paths in self._files.values() for path in paths}
        return {folded(parent.name) for parent in parents}

    def _in_place(self, written: str, parts: tuple[str, ...]) -> str | None:
        if written.startswith("file:"):
            written = re.sub(r"^/(?=\w:)", "", "/" + "/".join(parts))
        places = [os.path.join(self._folder, written), written, os.path.expanduser(written)]
        places.append(os.path.join(self._folder, "clips", written))
        places.append(os.path.join(self._folder, "wavs", f"{written}.wav"))
        return next(filter(os.path.isfile, places), None)

    def _candidates(self, parts: tuple[str, ...]) -> list[Path]:
        found = self._files.get(bare_name(parts[-1]), [])
        for start in range(len(parts)):
            is_name_alone = start == len(parts) - 1
            for base in self._folder.parents[: 1 if is_name_alone else 2]:
                if os.path.isfile(place := os.path.join(base, *parts[start:])):
                    found = [*found, Path(os.path.normpath(place))]
        found = list(dict.fromkeys(found))
        return (
            [path for path in found if folded(path.name) == folded(parts[-1])]
            or [path for path in found if suffix_of(path.name) in AUDIO_SUFFIXES]  # converted since
        )

    def match(self, written: str) -> AudioMatch | str:
        """The file that a written path means, or why there is none."""
        parts = path_parts(written)
        if not parts:
            return "no file is named"
        if place := self._in_place(written, parts):
            return AudioMatch(Path(os.path.abspath(place)), _EXACT)
        ranks = {
            path: (_agreement(parts, path), path.name == parts[-1], _quality(path))
            for path in self._candidates(parts)
        }
        top = max(ranks.values(), default=(0,))
        best = [path for path, rank in ranks.items() if rank == top]
        if len(best) > 1:
            return f"{written} could be {best[0]} or {best[1]}: write its path in full"
        # If the folder that it names is here, a namesake in another is other speech.
        if not best or (top[0] == 1 < len(parts) and folded(parts[-2]) in self._folder_names):
            return f"{written} is not in or near {self._folder}"
        return AudioMatch(best[0], top[0])

    def find_all(self, paths: Iterable[str], tally: Tally) -> dict[str, Path | str]:
        """Each path's file, or why there is none. No file is found for two different paths."""
        matches = {written: self.match(written) for written in dict.fromkeys(paths)}
        claims: dict[Path, dict[tuple[str, ...], int]] = {}
        for written, match in matches.items():
            if isinstance(match, AudioMatch):
                claims.setdefault(match.path, {})[path_parts(written)] = match.agreement
        found: dict[str, Path | str] = {}
        for written, match in matches.items():
            if isinstance(match, str):
                found[written] = match
                continue
            parts = path_parts(written)
            rivals = [count for other, count in claims[match.path].items() if other != parts]
            if _EXACT > match.agreement <= max(rivals, default=0):
                found[written] = f"{written} is missing, and {match.path} may be another's"
                continue
            found[written] = match.path
            if match.agreement < len(parts) > 1:
                tally.note("recordings were found at another path", f"{written} at {match.path}")
        return found

    def find_moved(self, paths: Sequence[str], tally: Tally) -> dict[str, str]:
        """The new places of the paths that cannot be opened as they are written."""
        lost = {path for path in paths if not os.path.exists(path)}
        found = self.find_all(paths, tally) if lost else {}
        return {path: str(found[path]) for path in lost if isinstance(found[path], Path)}
