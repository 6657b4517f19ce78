"""Writing a Kaldi data directory that Kaldi's own checks accept."""

import logging
import re
import shlex
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_ext.corpora.audio.stored_names import RENDERED
from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import write_lines

log = logging.getLogger("kaldi_ext")
_SIDES = {0: "A", 1: "B"}  # the names of channels in CTM files, which know only these two
_RESERVED_WORD = re.compile(r"(?<!\w)(<s>|</s>|#0)(?!\w)", re.ASCII)  # as `grep -w` finds them
_UNPRINTABLE = ("Cc", "Cn", "Cs")  # Unicode's categories: controls, unassigned and surrogates


@dataclass(frozen=True)
class SupervisedSpan:
    """One utterance on one channel. `audio` has an `id` and `num_channels`, as lhotse's has.

    original: the id that it shares with its augmented copies, if the corpus declares one.
    taken_from: the id and channel of the recording, if `audio` is a converted copy of it.
    """

    name: str
    speaker: str
    text: str | None
    gender: str | None
    audio: Any
    channel: int
    start: float
    end: float
    original: str = ""
    taken_from: tuple[str, int] | None = None


WavEntry = Callable[[str, SupervisedSpan], str]  # from the id of its audio, the line of wav.scp


def _is_printable(character: str) -> bool:
    return unicodedata.category(character) not in _UNPRINTABLE


def clean_id(name: object) -> str:
    return "".join(c if _is_printable(c) and not c.isspace() else "_" for c in str(name))


def unused_name(name: str, taken: Container[str]) -> str:
    """A free name: `name`, with a number after it if it is taken."""
    result = name
    number = 1
    while result in taken:
        number += 1
        result = f"{name}-{number}"
    return result


def _utterance_ids(segments: Sequence[SupervisedSpan]) -> dict[str, SupervisedSpan]:
    """Ids that sort utterances and speakers alike, for Kaldi. They change only if they must."""
    for joint in "", "-", "!":
        named: dict[str, SupervisedSpan] = {}
        for segment in segments:
            prefix = segment.speaker + joint if joint else ""
            named[unused_name(prefix + clean_id(segment.name), named)] = segment
        ordered = dict(sorted(named.items()))
        speakers = [segment.speaker for segment in ordered.values()]
        if speakers == sorted(speakers):
            return ordered
    raise KaldiExtError("the ids cannot be made to sort by speaker: remove ! from the speakers")


def wav_entry(path: Path) -> str:
    quoted = shlex.quote(str(path))
    return quoted if quoted == str(path) and ":" not in quoted else f"cat {quoted} |"


def _transcript(segment: SupervisedSpan, tally: Tally) -> str:
    """The text, without what utils/validate_data_dir.sh refuses."""
    if segment.text is None:
        tally.note("utterances have no text, and get an empty transcript", segment.name)
    spaced = " ".join((segment.text or "").split())
    printable = "".join(filter(_is_printable, spaced))
    if printable != spaced:
        tally.note("transcripts lose characters that cannot be printed", segment.name)
    text, num_reserved = _RESERVED_WORD.subn(" ", printable)
    if num_reserved:
        tally.note("transcripts lose <s>, </s> or #0, which Kaldi reserves", segment.name)
    return " ".join(text.split())


class _WavScp:
    """A growing wav.scp. entries: its lines, each made when a segment first needs it.

    origins: for each entry, the recording and the channel that it plays.
    """

    def __init__(self, entry_of: WavEntry) -> None:
        self._entry_of = entry_of
        self._sources: dict[str, tuple[Any, int]] = {}
        self._failures: dict[str, str] = {}
        self.entries: dict[str, str] = {}
        self.origins: dict[str, tuple[str, int]] = {}

    def recording_of(self, segment: SupervisedSpan) -> str:
        """The id of the segment's audio. Fails if that cannot be read."""
        audio = segment.audio
        source = audio, segment.channel
        stem = clean_id(audio.id) + (f"-{segment.channel}" if audio.num_channels > 1 else "")
        name = stem
        number = 1
        while self._sources.setdefault(name, source) != source:  # other audio has this id
            number += 1
            name = f"{stem}-{number}"
        if name not in self.entries and name not in self._failures:
            try:
                self.entries[name] = self._entry_of(name, segment)
                self.origins[name] = segment.taken_from or (clean_id(audio.id), segment.channel)
            except KaldiExtError as error:
                self._failures[name] = str(error)
        if name in self._failures:
            raise KaldiExtError(self._failures[name])
        return name


def _files_and_channels(origins: Mapping[str, tuple[str, int]]) -> dict[str, str]:
    """The table `reco2file_and_channel`, in which only the two sides of a call share a file."""
    channels_of: dict[str, list[int]] = {}
    for file, channel in origins.values():
        channels_of.setdefault(file, []).append(channel)
    table = {}
    for name, (file, channel) in origins.items():
        has_sides = sorted(channels_of[file]) in ([0], [1], [0, 1])
        table[name] = f"{file} {_SIDES[channel]}" if has_sides else f"{name} A"
    return table


def check_room(files: Mapping[str, Path], staging: Path, directory: Path) -> None:
    """Fail if the rendered audio would be mixed in among these files of the corpus."""
    folder = (directory / RENDERED).resolve()
    for name, path in files.items() if (staging / RENDERED).exists() else ():
        if path.resolve().is_relative_to(folder):
            raise KaldiExtError(
                f"{directory / RENDERED} holds the audio of {name}, and other audio has to"
                " be rendered there: choose another output directory"
            )


def write_data_dir(
    segments: Sequence[SupervisedSpan], entry_of: WavEntry, staging: Path, directory: Path
) -> dict[str, str]:
    """Write into `staging` the files that will be moved to `directory`. Returns `utt2spk`."""
    wavs = _WavScp(entry_of)
    tally = Tally()
    tables: dict[str, dict[str, str]] = {name: {} for name in ("segments", "text", "utt2spk")}
    keys_of_speaker: dict[str, list[str]] = {}
    genders = {}
    old_ids = {}
    originals = {}
    for key, segment in _utterance_ids(segments).items():
        try:
            recording = wavs.recording_of(segment)
        except KaldiExtError as error:
            example = f"{segment.name} ({error})"
            tally.note("utterances have no readable audio, and are left out", example)
            continue
        tables["segments"][key] = f"{recording} {segment.start:.6f} {segment.end:.6f}"
        tables["text"][key] = _transcript(segment, tally)
        tables["utt2spk"][key] = segment.speaker
        keys_of_speaker.setdefault(segment.speaker, []).append(key)
        genders[segment.speaker] = str(segment.gender)[:1].lower()
        old_ids[key] = segment.name
        originals[key] = segment.original or clean_id(segment.name)
    tally.conclude_corpus(directory, len(old_ids))

    tables["wav.scp"] = wavs.entries
    tables["reco2file_and_channel"] = _files_and_channels(wavs.origins)
    tables["spk2utt"] = {speaker: " ".join(keys) for speaker, keys in keys_of_speaker.items()}
    if set(genders.values()) <= {"m", "f"}:
        tables["spk2gender"] = genders
    if any(segment.original for segment in segments):
        tables[UTT2UNIQ] = originals
    if any(key != name for key, name in old_ids.items()):
        log.info("utterance ids were changed to suit Kaldi; utt2lhotse has the old ones")
        tables["utt2lhotse"] = {
            key: " ".join(map(clean_id, name.split())) for key, name in old_ids.items()
        }
    for name, table in tables.items():
        write_lines(staging / name, (f"{key} {table[key]}".rstrip() for key in sorted(table)))
    return tables["utt2spk"]
