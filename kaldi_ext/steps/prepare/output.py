"""The output folders of `prepare`: one for the corpus, or one for each set of a split.

Tables are replaced. Audio is only ever added, since copies of a data directory name it too.
"""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio.stored_names import COPIED, RENDERED
from kaldi_ext.corpora.readers.splits import split_named
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import open_input
from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner.backup import BACKUPS, LEDGER, read_ledger
from kaldi_ext.runner.disk import files_under, move, move_unless_taken, remove
from kaldi_ext.runner.outputs import real_path
from kaldi_ext.runner.publishing import Layout
from kaldi_ext.runner.workspace import Workspace, open_workspace

log = logging.getLogger("kaldi_ext")
_SPLIT_RECORD = ".split.json"  # in each set of a split: its name and its speakers


class CorpusTables(NamedTuple):
    """The files of a data directory, or of manifests.

    marker: the one that is written last.  transcripts: the one with a line for each utterance.
    tables: the names of them all, with those that Kaldi's scripts derive.
    """

    marker: str
    transcripts: str
    tables: str

    def tables_in(self, directory: Path) -> list[str]:
        names = os.listdir(directory) if directory.is_dir() else []
        return sorted(name for name in names if re.fullmatch(self.tables, name))

    def was_prepared(self, directory: Path) -> bool:
        """Whether an earlier `prepare` wrote this form into the directory."""
        return any(entry.endswith(f" {self.marker}") for entry in read_ledger(directory))


DATA_DIR = CorpusTables(
    "utt2spk",
    "text",
    r"text|segments|frame_shift|(wav|feats|cmvn|vad)\.scp"
    r"|(utt|spk|reco)2[a-z_]+|split\d+(utt|reco)?",
)
MANIFESTS = CorpusTables(
    "supervisions.jsonl.gz", "supervisions.jsonl.gz", r"(recordings|supervisions)\.jsonl\.gz"
)


def _prepared_tables(directory: Path) -> list[str]:
    """The tables of each form that `prepare` wrote into the directory, the markers first."""
    forms = [form for form in (DATA_DIR, MANIFESTS) if form.was_prepared(directory)]
    names = [name for form in forms for name in form.tables_in(directory)]
    return sorted(names, key=lambda name: name not in (DATA_DIR.marker, MANIFESTS.marker))


def _split_record(directory: Path) -> dict | None:
    """The record of a set that `--split` wrote. A copy under another name has none."""
    if not os.path.isfile(directory / _SPLIT_RECORD):
        return None
    record = read_record(directory / _SPLIT_RECORD)
    return record if record.get("set") == directory.name else None


def _refuse_foreign_tables(directory: Path, form: CorpusTables) -> None:
    if (names := form.tables_in(directory)) and not form.was_prepared(directory):
        raise KaldiExtError(
            f"{directory / names[0]} is in the way, and prepare did not write it:"
            " choose another output directory, or remove it"
        )


def _other_folders(out: Path, sets: Mapping[str, set[str]]) -> list[Path]:
    paths = sorted(out.iterdir()) if out.is_dir() else []
    return [path for path in paths if os.path.isdir(path) and path.name not in sets]


def _is_input(directory: Path, inputs: Sequence[Path]) -> bool:
    folders = [path if path.is_dir() else path.parent for path in inputs]
    return real_path(directory) in map(real_path, folders)


def _stale_sets(out: Path, sets: Mapping[str, set[str]], inputs: Sequence[Path]) -> list[Path]:
    """The sets of an earlier run that this one does not replace, or its undivided corpus."""
    stale = [path for path in _other_folders(out, sets) if _split_record(path)]
    for path in stale:
        if _is_input(path, inputs):
            raise KaldiExtError(
                f"{path} is a set of an earlier split of {out}: choose another output"
            )
    is_whole_stale = "" not in sets and _prepared_tables(out) and not _is_input(out, inputs)
    return [*stale, out] if is_whole_stale else stale


def _lines(path: Path) -> set[bytes]:
    with open_input(path) as stream:
        return set(stream)


def _refuse_overlap(others: Sequence[Path], new: Sequence[Workspace], form: CorpusTables) -> None:
    """Fail if a held-out set of no recorded split has utterances that a new set has too."""
    for other in others:
        table = other / form.transcripts
        if split_named(other.name) in ("", "train") or not os.path.isfile(table):
            continue
        held_out = _lines(table)
        for space in new:
            if space.directory.name == "train" and held_out & _lines(space.out / form.transcripts):
                raise KaldiExtError(
                    f"{other} has utterances that would now be in {space.directory}:"
                    " remove it, or choose another output directory"
                )


def _withdraw(stale: Sequence[Path], out: Path) -> None:
    """Move the tables of stale sets into a new `.backup/<n>`. Their audio stays."""
    places = (out / BACKUPS / str(number) for number in count(1))
    backup = next(place for place in places if not place.exists())
    for directory in stale:
        target = backup / directory.relative_to(out)
        target.mkdir(parents=True, exist_ok=True)
        for name in _prepared_tables(directory):
            move(directory / name, target / name)
        remove(directory / _SPLIT_RECORD)
        remove(directory / LEDGER)
        with suppress(OSError):  # they hold other files
            (directory / LEDGER).parent.rmdir()
            directory.rmdir()
        log.warning("the earlier set in %s is out of date, and is now in %s", directory, target)


def _add_audio(space: Workspace) -> None:
    """Move the new audio into place. A file whose name is taken has that sound already."""
    for folder in space.out / RENDERED, space.out / COPIED:
        for path in list(files_under([folder])):
            move_unless_taken(path, space.directory / path.relative_to(space.out))
        remove(folder)


@contextmanager
def open_sets(
    out: Path, sets: Mapping[str, set[str]], form: CorpusTables, inputs: Sequence[Path]
) -> Iterator[dict[str, Workspace]]:
    """A workspace for each set. None is published unless the block succeeds for all.

    sets: the speakers of each, by the name of its folder, which is "" without a split.
    """
    for name in sets:
        _refuse_foreign_tables(out / name, form)
    stale = _stale_sets(out, sets, inputs)
    with ExitStack() as stack:
        spaces = {}
        for name, speakers in sets.items():
            directory = out / name
            record = {"set": name, "speakers": sorted(speakers)}
            owned = [*form.tables_in(directory), _SPLIT_RECORD]
            if _split_record(directory) not in (None, record) and not _is_input(directory, inputs):
                owned += _prepared_tables(directory)  # the other form has the earlier speakers
            layout = Layout(form.marker, tuple(owned))
            workspace = open_workspace(directory, layout, [], RunOptions(), has_log=False)
            spaces[name] = stack.enter_context(workspace)
            if name:
                write_record(spaces[name].out / _SPLIT_RECORD, record)
        yield spaces
        if "" not in sets:
            others = [path for path in _other_folders(out, sets) if path not in stale]
            _refuse_overlap(others, list(spaces.values()), form)
        _withdraw(stale, out)
        for space in spaces.values():
            _add_audio(space)
