"""Join the clips of a data directory into recordings of a few minutes, each with an SRT file.

Usage: join_recordings.py <data-dir> <out-dir> [seconds by which the cues are late]
"""

import sys
import wave
from itertools import pairwise
from pathlib import Path

from kaldi_ext.formats.text import read_map, read_script, read_word_lists

CLIPS = 45  # in a recording


def clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(max(seconds, 0) * 1000), 60_000)
    return (
        f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds // 1000:02},{milliseconds % 1000:03}"
    )


def join_audio(clips: list[str], target: Path) -> list[float]:
    """Returns where each clip starts, and then where the last ends, in seconds."""
    bounds = [0.0]
    with wave.open(str(target), "wb") as joined:
        for number, path in enumerate(clips):
            with wave.open(path) as clip:
                if not number:
                    joined.setparams(clip.getparams())
                joined.writeframes(clip.readframes(clip.getnframes()))
            bounds.append(joined.tell() / joined.getframerate())
    return bounds


def main(data: Path, out: Path, delay: float) -> None:
    clips = read_script(data / "wav.scp")
    texts = read_word_lists(data / "text")
    speakers = read_map(data / "utt2spk")
    keys = sorted(clips)
    out.mkdir(parents=True, exist_ok=True)
    for first in range(0, len(keys), CLIPS):
        own = keys[first : first + CLIPS]
        audio = out / f"part{first // CLIPS + 1}.wav"
        bounds = join_audio([clips[key] for key in own], audio)
        cues = [
            f"{number}\n{clock(start + delay)} --> {clock(end + delay)}\n"
            f"SPEAKER {speakers[key]}: {' '.join(texts[key]).capitalize()}.\n"
            for number, (key, (start, end)) in enumerate(zip(own, pairwise(bounds), strict=True), 1)
        ]
        audio.with_suffix(".srt").write_text("\n".join(cues), encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]) if sys.argv[3:] else 0.0)
