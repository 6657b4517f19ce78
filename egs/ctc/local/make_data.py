"""Usage: make_data.py <data-of-egs/vosk> <out-dir>

Writes 26 minutes of speechocean762's train without the dev speakers, and texts of three sizes.
"""

import sys
from pathlib import Path

from kaldi_ext.corpora.entries import AudioSpan
from kaldi_ext.corpora.loading import seconds_of
from kaldi_ext.formats.text import read_map, read_word_lists, write_lines

SECONDS = 26 * 60
TABLES = "wav.scp", "text", "utt2spk"
SAMPLES = {"all": slice(None), "200": slice(0, 2400, 12), "20": slice(0, None, 125)}
NAMES = """kubernetes nginx grafana postgres terraform ansible redis kafka jenkins docker helm vault
consul istio etcd prometheus kibana nomad envoy argo"""


def training_keys(source: Path) -> set[str]:
    dev_speakers = set(read_map(source / "speakers_dev/utt2spk").values())
    speakers = read_map(source / "30min/utt2spk")
    keys = set()
    seconds = 0.0
    for key, path in read_map(source / "30min/wav.scp").items():
        if speakers[key] not in dev_speakers:
            seconds += seconds_of(AudioSpan(path))
            if seconds <= SECONDS:
                keys.add(key)
    return keys


def main(source: Path, out: Path) -> None:
    keys = training_keys(source)
    (out / "26min").mkdir(parents=True, exist_ok=True)
    for name in TABLES:
        lines = (source / "30min" / name).read_text().splitlines()
        write_lines(out / "26min" / name, (line for line in lines if line.split()[0] in keys))
    sentences = [" ".join(words) for words in read_word_lists(source / "all/text").values()]
    for name, sample in SAMPLES.items():
        write_lines(out / f"text_{name}.txt", sentences[sample])
    write_lines(out / "names.txt", NAMES.split())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
