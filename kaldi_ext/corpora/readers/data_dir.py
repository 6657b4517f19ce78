"""A Kaldi data directory: `wav.scp`, and perhaps `text`, `segments` and `utt2spk`."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from kaldi_ext.corpora.audio.channel_mix import FIRST_CHANNEL
from kaldi_ext.corpora.augmented import read_originals
from kaldi_ext.corpora.entries import MAX_SECONDS, AudioSpan, Entry
from kaldi_ext.corpora.readers.finding import AudioFinder
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, ReaderContext
from kaldi_ext.corpora.readers.text_files import MAX_LIST_BYTES, read_text
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_map, read_script, read_word_lists, require_utf8, split_words

_NO_FILE = re.compile(r".*(\||:\d+)|-")  # a command, a place in an archive, or standard input


def parse_segment(fields: list[str], locations: Mapping[str, str]) -> AudioSpan | None:
    """A line of `segments`, or None if it is bad. A negative end is the recording's end."""
    try:
        recording, start, end, *rest = fields
        channel = int(rest[0]) if rest else FIRST_CHANNEL
        span = AudioSpan(locations[recording], channel, float(start), float(end))
    except (KeyError, ValueError):
        return None
    if not (0 <= span.start < MAX_SECONDS and float(end) < MAX_SECONDS) or (rest and channel < 0):
        return None
    return span if float(end) >= 0 else span._replace(end=None)


def read_segment_lines(data: Path, locations: Mapping[str, str]) -> dict[str, list[str]]:
    """The fields of each utterance. Without `segments`, each is a whole recording."""
    if (data / "segments").exists():
        return read_word_lists(data / "segments")
    return {name: [name, "0", "-1"] for name in locations}


def with_found_files(data: Path, locations: Mapping[str, str], tally: Tally) -> dict[str, str]:
    """The entries of `wav.scp`, with the files that have moved at their new places."""
    files = [place for place in locations.values() if place and not _NO_FILE.fullmatch(place)]
    moved = AudioFinder(data).find_moved(files, tally)
    return {name: moved.get(place, place) for name, place in locations.items()}


def text_lines(path: Path, reading: ReaderContext) -> Iterator[tuple[str, str]]:
    """Each line of a `text` file that is not blank, decoded and trimmed, after its place."""
    for number, line in enumerate(read_text(path, reading, MAX_LIST_BYTES).split("\n"), 1):
        if line := line.strip(" \t\v\f"):
            yield f"{path}:{number}", line


def _read_texts(path: Path, reading: ReaderContext) -> dict[str, str]:
    texts: dict[str, str] = {}
    for place, line in text_lines(path, reading):
        key, *words = split_words(line)
        if key in texts:
            raise KaldiExtError(f"{place}: the key {key} appears twice")
        texts[key] = " ".join(words)
    return texts


def _entries(data: Path, reading: ReaderContext) -> Iterator[Entry | LeftOut]:
    for name in "wav.scp", "segments", "utt2spk":
        if (data / name).exists():
            require_utf8(data / name)
    locations = with_found_files(data, read_script(data / "wav.scp"), reading.tally)
    speakers = read_map(data / "utt2spk") if (data / "utt2spk").exists() else {}
    originals = read_originals(data)
    segments = read_segment_lines(data, locations)
    reads_text = reading.reads_text and (data / "text").exists()
    texts = _read_texts(data / "text", reading) if reads_text else {}
    for name, fields in segments.items():
        if span := parse_segment(fields, locations):
            speaker = speakers.get(name, name)
            original = originals.get(name, "")
            yield Entry(name, speaker, span, texts.get(name), fields[0], original=original)
        else:
            yield LeftOut(name, "bad line in segments", " ".join(fields))
    for name in sorted(texts.keys() - segments.keys()):
        yield LeftOut(name, "no recording")


def _claims(path: Path) -> bool:
    return (path / "wav.scp").exists()


def _open(paths: list[Path]) -> FoundCorpus:
    (data,) = paths
    files = sorted(file for file in data.iterdir() if file.is_file())
    text = data / "text"
    entries = partial(_entries, data)
    return FoundCorpus("a data directory", files, entries, text.exists(), f"{text} is missing")


FORM = ListForm(_claims, _open)
