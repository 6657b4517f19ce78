"""Usage: make_data.py <speechocean762> <train-clean-5> <prompt-dir> <prompts.txt.gz> <out-dir>"""

import gzip
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.loading import seconds_of
from kaldi_ext.formats.text import read_map, read_word_lists, write_lines

# Lines of train/wav.scp, counted from 1: a divisor, and the remainders that are kept.
SUBSETS = {
    "1min": (165, {0}),
    "3min": (55, {0}),
    "11min": (15, {0}),
    "30min": (23, {0, 6, 12, 18}),
    "69min": (5, {0, 1}),
    "all": (1, {0}),
}
OWN_VOICE_SECONDS = 180
READER = "1088"  # the only one with two chapters


def entry(name: str, speaker: str, audio: Path, text: str) -> Entry:
    return Entry(name, speaker, AudioSpan(str(audio.absolute())), text, recording=name)


def write(data: Path, utterances: Iterable[Entry]) -> None:
    rows = list(utterances)
    data.mkdir(parents=True, exist_ok=True)
    write_lines(data / "wav.scp", (f"{row.name} {row.audio.location}" for row in rows))
    if rows[0].text is not None:
        write_lines(data / "text", (f"{row.name} {row.text}" for row in rows))
    write_lines(data / "utt2spk", (f"{row.name} {row.speaker}" for row in rows))


def without_text(utterances: Iterable[Entry]) -> Iterator[Entry]:
    return (row._replace(text=None) for row in utterances)


def three_minutes(utterances: Iterable[Entry]) -> Iterator[Entry]:
    seconds = 0.0
    for utterance in utterances:
        if seconds < OWN_VOICE_SECONDS:
            yield utterance
        seconds += seconds_of(utterance.audio)


def some_speakers(utterances: list[Entry], every: int) -> list[Entry]:
    speakers = sorted({row.speaker for row in utterances})[every - 1 :: every]
    return [row for row in utterances if row.speaker in speakers]


def speechocean(corpus: Path, part: str) -> list[Entry]:
    texts = read_word_lists(corpus / part / "text")
    speakers = read_map(corpus / part / "utt2spk")
    return [
        entry(name, speakers[name], corpus / audio, " ".join(texts[name]))
        for name, audio in read_map(corpus / part / "wav.scp").items()
    ]


def librispeech(corpus: Path) -> list[Entry]:
    return [
        entry(name, name.split("-")[0], path.parent / f"{name}.flac", " ".join(words))
        for path in sorted(corpus.glob("*/*/*.trans.txt"))
        for name, words in read_word_lists(path).items()
    ]


def prompts(folder: Path, transcripts: Path) -> list[Entry]:
    """Those of three words or more, without digits or signs, and each text once. Shuffled."""
    by_text = {}
    for line in gzip.decompress(transcripts.read_bytes()).decode().splitlines():
        name, _, typed = line.partition(":")
        words = re.findall(r"[a-z]+(?:'[a-z]+)?", typed.lower())
        audio = folder / f"{name}.wav"
        if len(words) >= 3 and not re.search(r"[\[(<*#/@&\d]", typed) and audio.exists():
            text = " ".join(words)
            by_text[text] = entry(name, "allison", audio, text)
    return [by_text[text] for text in sorted(by_text, key=lambda text: zlib.crc32(text.encode()))]


def main(ocean: Path, books: Path, prompt_dir: Path, transcripts: Path, out: Path) -> None:
    train = speechocean(ocean, "train")
    for name, (divisor, kept) in SUBSETS.items():
        write(out / name, (row for line, row in enumerate(train, 1) if line % divisor in kept))
    write(out / "11min_audio", without_text(train[14::15]))
    write(out / "all_audio", without_text(train))
    test = speechocean(ocean, "test")
    write(out / "test", test)
    write(out / "test_short", test[7::8])
    write(out / "speakers_dev", some_speakers(train, every=12))
    write(out / "speakers_test", some_speakers(test, every=8))

    read_speech = librispeech(books)
    write(out / "native", read_speech[29::30])
    readers = sorted({row.speaker for row in read_speech})
    by_group = [[row for row in read_speech if row.speaker in readers[n::4]] for n in range(4)]
    write(out / "native_audio", without_text((by_group[0] + by_group[2])[::5]))
    write(out / "native_dev", by_group[1][::10])
    write(out / "native_test", by_group[3][::4])
    reader = [row for row in read_speech if row.speaker == READER]
    chapter = reader[0].name.rpartition("-")[0]
    first_chapter = [row for row in reader if row.name.startswith(f"{chapter}-")]
    write(out / "reader", three_minutes(first_chapter))
    write(out / "reader_test", (row for row in reader if row not in first_chapter))

    spoken = prompts(prompt_dir, transcripts)
    enrolment = list(three_minutes(spoken))
    write(out / "prompts", enrolment)
    write(out / "prompts_audio", without_text(enrolment))
    write(out / "prompts_test", spoken[len(enrolment) :])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
