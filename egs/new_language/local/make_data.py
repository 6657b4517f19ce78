"""Usage: make_data.py <speech> <out-dir>

This writes <out-dir>/{10min,45min}/{train,dev,test}/<speaker>/<name>.{wav,txt}, which is also what
egs/own_language reads. No sentence lies in two sets, and with several speakers no speaker does.
"""

import sys
import wave
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.corpora.audio.clips import to_int16
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.text.normaliser import Normaliser

RATE = 16000
DEV_MINUTES = 5
TEST_MINUTES = 8
TRAINING_MINUTES = (10, 45)
SPEAKERS_IN_A_SET = 5  # of dev and of test


def sentences(source: Path, scratch: Path) -> list[Recording]:
    """Those that are written in letters alone, each once. Shuffled."""
    normaliser = Normaliser()
    by_text = {}
    for item in SpeechSource(source).read(scratch):
        if isinstance(item, Recording):
            words = normaliser.words(item.text)
            if words and "".join(words).replace("'", "").isalpha():
                text = " ".join(words)
                speaker = item.speaker.partition("/")[0]  # LibriSpeech has chapters below it
                by_text[text] = item._replace(text=text, speaker=speaker)
    return [by_text[text] for text in sorted(by_text, key=lambda text: zlib.crc32(text.encode()))]


def in_turns(speakers: list[list[Recording]]) -> Iterator[Recording]:
    return filter(None, chain.from_iterable(zip_longest(*speakers)))


def first_minutes(speech: Iterable[Recording], minutes: float) -> Iterator[Recording]:
    seconds = 0.0
    for item in speech:
        yield item
        seconds += item.clip.seconds
        if seconds >= 60 * minutes:
            return


def write(folder: Path, speech: Iterable[Recording]) -> None:
    for item in speech:
        path = folder / item.speaker / f"{Path(item.name).name}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".txt").write_text(f"{item.text}\n", "utf-8")
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            file.writeframes(to_int16(item.clip.samples(RATE)).tobytes())


def main(source: Path, out: Path) -> None:
    with TemporaryDirectory() as scratch:
        speech = sentences(source, Path(scratch))
        by_speaker: dict[str, list[Recording]] = {}
        for item in speech:
            by_speaker.setdefault(item.speaker, []).append(item)
        if 3 * SPEAKERS_IN_A_SET <= len(by_speaker) < len(speech):
            speakers = [by_speaker[name] for name in sorted(by_speaker)]
            for_test = in_turns(speakers[:SPEAKERS_IN_A_SET])
            for_dev = in_turns(speakers[SPEAKERS_IN_A_SET : 2 * SPEAKERS_IN_A_SET])
            for_training = in_turns(speakers[2 * SPEAKERS_IN_A_SET :])
        else:
            for_test = for_dev = for_training = (x._replace(speaker="reader") for x in speech)
        test = list(first_minutes(for_test, TEST_MINUTES))
        dev = list(first_minutes(for_dev, DEV_MINUTES))
        training = list(for_training)
        for minutes in TRAINING_MINUTES:
            write(out / f"{minutes}min/train", first_minutes(training, minutes))
            write(out / f"{minutes}min/dev", dev)
            write(out / f"{minutes}min/test", test)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
