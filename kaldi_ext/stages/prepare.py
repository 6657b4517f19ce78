"""Turn speech in any form into a Kaldi data directory, or into lhotse manifests."""

import logging
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_ext.corpora.augmented import joined_groups
from kaldi_ext.corpora.data_dir_writer import (
    SupervisedSpan,
    check_room,
    clean_id,
    wav_entry,
    write_data_dir,
)
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.readers import data_dir
from kaldi_ext.corpora.readers.form import FoundCorpus, ReaderContext
from kaldi_ext.corpora.readers.forms import find_corpus
from kaldi_ext.corpora.readers.lhotse import manifests as lhotse_manifests
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError, needing_vosk, require
from kaldi_ext.options.speech import PrepareOptions
from kaldi_ext.runner.outputs import refuse_input_as_output
from kaldi_ext.runner.stage_log import keep_log
from kaldi_ext.steps.prepare.output import DATA_DIR, MANIFESTS, open_sets
from kaldi_ext.steps.stage import stage

log = logging.getLogger("kaldi_ext")
REST = "train"
_LOWEST_RATE = 1000


def split_speakers(
    speakers: set[str], plan: str, joined: Mapping[str, str] | None = None
) -> dict[str, set[str]]:
    """Follow a plan such as `dev=0.1,test=anna:bob`. Speakers left over are for training.

    joined: for the speakers of augmented copies, the one of `speakers` that stands for them.
    """
    parts: dict[str, set[str]] = {}
    shares = {}
    for item in plan.split(","):
        name, _, wish = item.strip().partition("=")
        if not re.fullmatch(r"\w+", name) or not wish or name in (REST, *parts):
            raise KaldiExtError(f"--split is {plan!r}, and must look like dev=0.1,test=anna:bob")
        parts[name] = set()
        named = {(joined or {}).get(speaker, speaker) for speaker in wish.split(":")}
        if re.fullmatch(r"0?\.\d+", wish):
            shares[name] = max(1, round(float(wish) * len(speakers)))
        elif unknown := named - speakers.difference(*parts.values()):
            raise KaldiExtError(f"--split: the speaker {min(unknown)} is unknown or named twice")
        else:
            parts[name] = named
    rest = sorted(speakers.difference(*parts.values()), key=lambda s: (zlib.crc32(s.encode()), s))
    for name, count in shares.items():
        parts[name] = set(rest[:count])
        rest = rest[count:]
    if not rest:
        cause = ": those who share an utterance's copies (utt2uniq) count as one" if joined else ""
        raise KaldiExtError(
            f"--split leaves none of the {len(speakers)} speakers for {REST}{cause}"
        )
    return parts | {REST: set(rest)}


def _parts(speech: Sequence[Entry | SupervisedSpan], plan: str) -> dict[str, set[str]]:
    """The speakers of each part. Those who share an utterance's copies count as one."""
    speakers = {item.speaker for item in speech}
    if not plan:
        return {"": speakers}
    originals = {item.original for item in speech}
    members = [(item.speaker, item.original or clean_id(item.name)) for item in speech]
    joined = joined_groups(member for member in members if member[1] in originals)
    voice_of = {speaker: joined.get(speaker, speaker) for speaker in speakers}
    parts = split_speakers(set(voice_of.values()), plan, joined)
    return {name: {s for s in speakers if voice_of[s] in voices} for name, voices in parts.items()}


def _log_written(written: Mapping[Path, Sequence[str]]) -> None:
    """Log the size of each directory. `written` has the speaker of each of its utterances."""
    for path, speakers in written.items():
        log.info("wrote %s: %d utterances, %d speakers", path, len(speakers), len(set(speakers)))


def _data_dir_to_manifests(data: Path, out: Path, options: PrepareOptions) -> None:
    lhotse_manifests.require_lhotse("prepare")
    from kaldi_ext.corpora.lhotse.from_data_dir import write_manifests

    refuse_input_as_output(out, (), [data])
    with open_sets(out, {"": set()}, MANIFESTS, [data]) as spaces:
        count = write_manifests(data, spaces[""].out, out, ReaderContext(options))
    log.info("wrote %s: %d utterances", out, count)


def _manifests_to_data_dir(manifests: list[Path], out: Path, plan: str) -> None:
    lhotse_manifests.require_lhotse("prepare")
    from kaldi_ext.corpora.lhotse.to_data_dir import LhotseWavs
    from kaldi_ext.corpora.readers.lhotse.segments import read_segments

    segments = read_segments(manifests)
    parts = _parts(segments, plan)
    written = {}
    with open_sets(out, parts, DATA_DIR, manifests) as spaces:
        for name, space in spaces.items():
            part = [segment for segment in segments if segment.speaker in parts[name]]
            wavs = LhotseWavs(space.out, out / name)
            utt2spk = write_data_dir(part, wavs.entry, space.out, out / name)
            check_room(wavs.in_place, space.out, out / name)
            written[out / name] = list(utt2spk.values())
    _log_written(written)


def _usable_entries(source: Path, corpus: FoundCorpus, reading: ReaderContext) -> list[Entry]:
    """The entries to write.

    If any has a transcript, those without are left out. A lone speaker has the source's name.
    """
    listed = list(corpus.entries(reading))
    has_text = any(isinstance(item, Entry) and item.text is not None for item in listed)
    entries = []
    for item in listed:
        if isinstance(item, LeftOut):
            reading.tally.left_out.append(item)
        elif has_text and item.text is None:
            reading.tally.left_out.append(LeftOut(item.name, "no transcript"))
        else:
            speaker = source.resolve().stem if item.speaker == "." else item.speaker
            entries.append(item._replace(speaker=clean_id(speaker)))
    if not corpus.has_text:
        log.warning("no transcripts were found: %s", corpus.without_text)
    reading.warn_of_idle_options(source)
    reading.tally.conclude_corpus(source, len(entries))
    return entries


def _convert(corpora: dict[Path, FoundCorpus], out: Path, options: PrepareOptions) -> None:
    with needing_vosk("prepare"):
        from kaldi_ext.corpora.conversion import WavConverter, usual_rate, write_wav_manifests

    entries = [
        entry
        for source, corpus in corpora.items()
        for entry in _usable_entries(source, corpus, ReaderContext(options))
    ]
    parts = _parts(entries, options.split)
    rate = options.sample_rate or usual_rate(entries)
    log.info("the audio will be at %d Hz", rate)
    form = MANIFESTS if options.to == "lhotse" else DATA_DIR
    for name in parts:
        refuse_input_as_output(out / name, (), [path for path in corpora if path.is_dir()])
    written = {}
    with open_sets(out, parts, form, list(corpora)) as spaces:
        for name, space in spaces.items():
            converter = WavConverter(rate, space.out, out / name, space.scratch)
            segments = converter.convert([x for x in entries if x.speaker in parts[name]])
            if options.to == "lhotse":
                write_wav_manifests(segments, space.out)
            else:
                write_data_dir(
                    segments, lambda _, x: wav_entry(x.audio.path), space.out, out / name
                )
            written[out / name] = [segment.speaker for segment in segments]
    _log_written(written)


@stage
def prepare(
    inputs: str | Path | Sequence[str | Path],
    out_dir: str | Path,
    options: PrepareOptions | None = None,
) -> None:
    """Write speech of any form as a Kaldi data directory, or as lhotse manifests.

    `inputs` is one file or folder, or several. A data directory gives manifests, and any other
    form a data directory, unless `options.to` says otherwise.
    """
    options = options or PrepareOptions()
    sources = [Path(inputs)] if isinstance(inputs, str | Path) else [*map(Path, inputs)]
    if not sources:
        raise KaldiExtError("prepare needs speech to read, and got no input")
    out = Path(out_dir)
    require(*sources)
    if 0 < options.sample_rate < _LOWEST_RATE:
        raise KaldiExtError(f"--sample-rate is in Hz, as in 16000, and not {options.sample_rate}")
    corpora = {source: find_corpus(source, ReaderContext(options)) for source in sources}
    of_lhotse = {
        path: found for path, found in corpora.items() if found.form == lhotse_manifests.NAME
    }
    named = [
        file for path, x in of_lhotse.items() for file in (x.files if path.is_dir() else [path])
    ]
    manifests = lhotse_manifests.with_their_recordings(
        [*filter(lhotse_manifests.has_manifest_suffix, named)]
    )
    has_data_dir = any(map(data_dir.FORM.claims, sources))
    is_one_data_dir = has_data_dir and len(sources) == 1 and not options.split
    if has_data_dir and not is_one_data_dir and options.to == "auto":
        raise KaldiExtError(
            "give one data directory, without --split, or manifest files; or say what to write"
            " with --to"
        )
    if options.to == "auto":
        options = replace(options, to="lhotse" if has_data_dir else "kaldi")

    keeps_audio = not options.sample_rate
    if keeps_audio and is_one_data_dir and options.to == "lhotse":
        ReaderContext(options).warn_of_idle_options(sources[0])
        _data_dir_to_manifests(sources[0], out, options)
    elif keeps_audio and of_lhotse == corpora and options.to == "kaldi":
        ReaderContext(options).warn_of_idle_options(sources[0])
        _manifests_to_data_dir(manifests, out, options.split)
    else:
        corpora = {path: found for path, found in corpora.items() if path not in of_lhotse}
        if manifests:
            corpora[manifests[0]] = lhotse_manifests.FORM.open(manifests)
        _convert(corpora, out, options)
    keep_log(out)
