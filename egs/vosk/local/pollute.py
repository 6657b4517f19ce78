"""Usage: pollute.py <data-dir> <other-audio> <out-dir>

Writes the recordings of a data directory without their text, and among them so much other audio,
in clips of up to ten seconds, that this is a third of the whole.
"""

import sys
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.corpora.audio.clips import Clip, write_wav
from kaldi_ext.corpora.speech import Recording, SpeechSource

CLIP_SECONDS = 10


def clips_of(path: str, scratch: Path) -> list[Clip]:
    items = SpeechSource(Path(path), reads_text=False).read(scratch)
    return [item.clip for item in items if isinstance(item, Recording)]


def main(data: str, other: str, out: str) -> None:
    with TemporaryDirectory() as scratch:
        others = chain.from_iterable(
            (clip.part(x, x + CLIP_SECONDS) for x in range(0, int(clip.seconds), CLIP_SECONDS))
            for clip in clips_of(other, Path(scratch, "other"))
        )
        owed = 0.0
        for number, clip in enumerate(clips_of(data, Path(scratch, "speech"))):
            write_wav(clip, clip.rate, Path(out, f"{number:04}.wav"))
            owed += clip.seconds / 2
            if owed > 0:
                pollutant = next(others)
                write_wav(pollutant, pollutant.rate, Path(out, f"{number:04}_other.wav"))
                owed -= pollutant.seconds


if __name__ == "__main__":
    main(*sys.argv[1:])
