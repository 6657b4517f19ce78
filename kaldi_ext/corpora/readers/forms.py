"""The list of the forms that are read, and how a file or a folder is known for one of them."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.corpora.audio.stored_names import is_written_by_prepare
from kaldi_ext.corpora.readers import (
    csv_table,
    ctm,
    data_dir,
    elan,
    json_table,
    json_transcript,
    plain_text,
    subtitles,
    textgrid,
    zoom,
)
from kaldi_ext.corpora.readers.file_names import bare_name, is_recording, suffix_of, visible_files
from kaldi_ext.corpora.readers.folder import RecordingFolder
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, ReaderContext, TranscriptForm
from kaldi_ext.corpora.readers.lhotse import manifests as lhotse_manifests
from kaldi_ext.corpora.readers.pairing import as_transcript
from kaldi_ext.corpora.readers.rivals import checked_against
from kaldi_ext.corpora.readers.splits import refuse_several, split_named, splits_of
from kaldi_ext.errors import KaldiExtError

log = logging.getLogger("kaldi_ext")
# The first that claims a file reads it, and of several transcripts that agree, the first is used.
FORMS: tuple[ListForm | TranscriptForm, ...] = (
    data_dir.FORM,
    json_table.FORM,
    lhotse_manifests.FORM,
    csv_table.FORM,
    plain_text.FORM,
    elan.FORM,
    textgrid.FORM,
    subtitles.FORM,
    json_transcript.FORM,
    ctm.FORM,
)
_TRANSCRIPT_FORMS = [form for form in FORMS if isinstance(form, TranscriptForm)]
_EXPECTED = (
    "expected a data directory with wav.scp, lhotse manifests, a table of recordings,"
    " or a folder of recordings"
)
_WITH_TEXT = ", each with a .txt or .lab beside it, or subtitles, a TextGrid or an ELAN file"
_MAX_TEXT_TABLES = 10  # more .txt files in one folder are transcripts
_COMMON_VOICE = "validated.tsv"


def _list_form(path: Path) -> ListForm | None:
    """The form of a file or directory that lists recordings."""
    if path.is_dir():
        return data_dir.FORM if data_dir.FORM.claims(path) else None
    if as_transcript(path, [json_transcript.FORM]):
        return None
    return next((form for form in FORMS if isinstance(form, ListForm) and form.claims(path)), None)


def _beside(path: Path, folder: RecordingFolder, files: list[Path]) -> FoundCorpus:
    is_timed = any(text.form is not plain_text.FORM for text in folder.texts)
    has_text = bool(folder.pairs.own) or is_timed or path in (text.path for text in folder.texts)
    form = "a folder of recordings" if path.is_dir() else "a recording"
    without_text = f"{path}: {_EXPECTED}{_WITH_TEXT}"
    if path.is_file():
        without_text = f"{path} has no transcript: put {path.stem}.txt or subtitles beside it"
    return FoundCorpus(form, files, folder.entries, has_text, without_text)


def _with_partners(path: Path, forms: Sequence[TranscriptForm]) -> list[Path]:
    """A recording with the transcripts that may be its own, or a transcript with the recordings."""
    is_text = as_transcript(path, forms) is not None
    start = bare_name(path.name).partition(".")[0].strip()
    files = list(path.parent.iterdir())
    near = {file for file in files if bare_name(file.name).startswith(start)}
    if any(map(zoom.is_zoom_file, files)):
        near.update(*(meeting for meeting in zoom.meetings_in(files) if path in meeting))
    return [path, *sorted(file for file in near if (as_transcript(file, forms) is None) == is_text)]


def _of_file(path: Path, reading: ReaderContext) -> FoundCorpus:
    forms = _TRANSCRIPT_FORMS
    folder = None
    if as_transcript(path, forms) or is_recording(path):
        files = _with_partners(path, forms)
        folder = RecordingFolder(path.parent, files, forms, path, reading.options.transcripts)
    if not (folder and folder.pairs.own) and (form := _list_form(path)):
        return form.open([path])
    if folder:
        return _beside(path, folder, files)
    # The error of its reader says what is wrong with it.
    if lhotse_manifests.has_manifest_suffix(path):
        return lhotse_manifests.FORM.open([path])
    if suffix_of(path.name) in csv_table.SUFFIXES:
        return csv_table.FORM.open([path])
    remedy = "; save it as CSV" if suffix_of(path.name) in (".xls", ".xlsx", ".ods") else ""
    raise KaldiExtError(f"{path} is neither audio nor timed text: {_EXPECTED}{remedy}")


def _check_manifest_splits(folder: Path, manifests: list[Path], reading: ReaderContext) -> None:
    """Refuse manifests of several splits. One that names none, as `cuts_XL`, counts as train."""
    with_text = [path for path in manifests if not lhotse_manifests.lists_recordings(path)]
    splits = splits_of(folder, with_text or manifests)
    if "train" in splits:
        splits.pop("", None)
    refuse_several(folder, splits.values(), "name one of them", reading)


def _check_folder_splits(folder: Path, recordings: Sequence[Path], reading: ReaderContext) -> None:
    """Refuse recordings of several splits, apart from the audio that `prepare` wrote there."""
    parents = dict.fromkeys(recording.parent for recording in recordings)
    own = [parent for parent in parents if not is_written_by_prepare(parent)]
    splits = splits_of(folder, own or parents)
    splits.pop("", None)
    refuse_several(folder, splits.values(), "name one of them", reading)


def _one_corpus(folder: Path, lists: dict[Path, ListForm], reading: ReaderContext) -> list[Path]:
    """The one corpus that the tables make, as of several speakers, but not of train and test."""
    paths = list(lists)
    if all(form is lhotse_manifests.FORM for form in lists.values()):
        _check_manifest_splits(folder, paths, reading)
        return paths
    if len(paths) > 1 and folder / _COMMON_VOICE in paths:
        named = [path.name for path in paths if split_named(path.name)]
        if named and not reading.joins_splits:
            remedy = f"name one of them, since {_COMMON_VOICE} pools train with test"
            refuse_several(folder, [*named, _COMMON_VOICE], remedy, reading)
        log.info("%s: reading %s; name another table to read that one", folder, _COMMON_VOICE)
        return [folder / _COMMON_VOICE]
    splits = splits_of(folder, paths).keys() - {""}
    is_one_each = len({path.parent for path in paths}) == len(paths)
    if is_one_each and len(set(lists.values())) == 1 and (len(splits) < 2 or reading.joins_splits):
        return paths
    names = ", ".join(path.relative_to(folder).as_posix() for path in paths[:8])
    raise KaldiExtError(f"{folder} holds several lists of recordings: name one of {names}")


def _lists_in(files: Sequence[Path]) -> dict[Path, ListForm]:
    """The tables with text that lie highest in the folder, or all of lhotse's manifests."""
    kinds = Counter((path.parent, path.suffix) for path in files)
    lists: dict[Path, ListForm] = {}
    table_depth = None
    for path in sorted(files, key=lambda path: len(path.parts)):
        if table_depth is not None and len(path.parts) > table_depth:
            break
        if path.suffix == ".txt" and kinds[path.parent, path.suffix] > _MAX_TEXT_TABLES:
            continue
        if (form := _list_form(path)) and form.open([path]).has_text:
            lists[path] = form
            table_depth = table_depth if form is lhotse_manifests.FORM else len(path.parts)
    return lists


def _near_miss(files: Sequence[Path]) -> str:
    """A remark on the file that the user may have meant to be read."""
    for path in files:
        if path.name == "wav.scp":
            return f"; {path.parent} is a data directory, so name that"
        if suffix_of(path.name) in csv_table.SUFFIXES:
            return f"; {path} has no columns that give recordings and their text"
    return ""


def _of_folder(path: Path, reading: ReaderContext) -> FoundCorpus:
    files = visible_files(path)
    folder = RecordingFolder(path, files, _TRANSCRIPT_FORMS, wishes=reading.options.transcripts)
    beside = _beside(path, folder, files)
    paired = {*folder.pairs.own, *folder.pairs.spare}
    is_mostly_paired = 2 * len(paired.intersection(folder.recordings)) > len(folder.recordings)
    if folder.is_chosen or (is_mostly_paired and not reading.reads_text):
        _check_folder_splits(path, folder.recordings, reading)
        return beside
    paired.update(folder.recordings, (t.path for ts in folder.pairs.own.values() for t in ts))
    lists = _lists_in([file for file in files if file not in paired])
    transcripts = {recording: texts[0].path for recording, texts in folder.pairs.own.items()}
    if is_mostly_paired:
        _check_folder_splits(path, folder.recordings, reading)
        tables = [form.open([x]) for x, form in lists.items() if form is not lhotse_manifests.FORM]
        return checked_against(beside, tables, transcripts, is_table=False)
    if lists and (reading.reads_text or not folder.recordings):
        paths = _one_corpus(path, lists, reading)
        return checked_against(lists[paths[0]].open(paths), [beside], transcripts, is_table=True)
    _check_folder_splits(path, folder.recordings, reading)
    if folder.recordings and not reading.reads_text:
        return beside._replace(has_text=beside.has_text or bool(lists))
    if not folder.recordings and not beside.has_text:
        texts = _WITH_TEXT if reading.reads_text else ""
        raise KaldiExtError(f"{path}: {_EXPECTED}{texts}{_near_miss(files)}")
    return beside._replace(without_text=beside.without_text + _near_miss(files))


def folder_with_tiers(path: Path, wishes: str, ignored: Path) -> RecordingFolder:
    """The recordings at `path` with only their ELAN files and TextGrids.

    wishes: as in `--transcripts`.  ignored: a folder within `path` that is no part of it.
    """
    forms = [form for form in _TRANSCRIPT_FORMS if form.has_tiers]
    if not path.is_dir():
        return RecordingFolder(path.parent, _with_partners(path, forms), forms, path, wishes)
    files = visible_files(path)
    if path.resolve() in ignored.resolve().parents:
        inner = path / ignored.resolve().relative_to(path.resolve())
        files = [file for file in files if not file.is_relative_to(inner)]
    return RecordingFolder(path, files, forms, wishes=wishes)


def find_corpus(path: Path, reading: ReaderContext) -> FoundCorpus:
    if not path.is_dir():
        return _of_file(path, reading)
    if form := _list_form(path):
        return form.open([path])
    return _of_folder(path, reading)
