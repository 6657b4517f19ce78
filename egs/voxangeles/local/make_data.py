"""VoxAngeles as one Kaldi data directory, with a language for each speaker, and its dictionary.

Usage: make_data.py <the corpus's data/audited_aligned> <data>
The corrected boundaries go into <data>/reference.ctm, which only the scoring reads.
"""

import sys
import unicodedata
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from praatio import textgrid

from kaldi_ext.corpora.audio.clips import decode, write_wav
from kaldi_ext.formats.text import write_lines

RATE = 16000
TIE_BAR = "\u0361"


def broad(phone: str) -> str:
    """A phone without diacritics. With them, most phones would occur less than five times."""
    signs = unicodedata.normalize("NFD", phone)
    return "".join(x for x in signs if x == TIE_BAR or unicodedata.category(x) in ("Ll", "Lo"))


corpus, data = (Path(name).resolve() for name in sys.argv[1:])
for folder in "wav", "train", "dict":
    (data / folder).mkdir(parents=True, exist_ok=True)
words, lexicon, reference = {}, {}, []
with TemporaryDirectory() as scratch:
    for archive in corpus.glob("*.zip"):
        ZipFile(archive).extractall(scratch)
    for grid in sorted(Path(scratch).glob("*/*.TextGrid")):
        name = grid.stem
        intervals = textgrid.openTextgrid(str(grid), includeEmptyIntervals=False).tiers[1].entries
        phones = [broad(interval.label) for interval in intervals]
        words[name] = "".join(phones)
        lexicon[words[name]] = " ".join(phones)
        for (start, end, _), phone in zip(intervals, phones, strict=True):
            reference.append(f"{name} 1 {start:.6f} {end - start:.6f} {phone}")
        clip = decode(grid.with_suffix(".wav"), Path(scratch, "samples"))
        write_wav(clip, RATE, data / "wav" / f"{name}.wav")

write_lines(data / "reference.ctm", reference)
write_lines(data / "train/wav.scp", [f"{name} {data}/wav/{name}.wav" for name in words])
write_lines(data / "train/text", [f"{name} {word}" for name, word in words.items()])
write_lines(data / "train/utt2spk", [f"{name} {name.partition('-')[0]}" for name in words])
entries = [f"{word} {phones}" for word, phones in sorted(lexicon.items())]
write_lines(data / "lexicon.txt", entries)
write_lines(data / "dict/lexicon.txt", ["<unk> SIL", *entries])
write_lines(data / "dict/nonsilence_phones.txt", sorted(set(" ".join(lexicon.values()).split())))
write_lines(data / "dict/silence_phones.txt", ["SIL"])
write_lines(data / "dict/optional_silence.txt", ["SIL"])
