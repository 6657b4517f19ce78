"""Usage: make_manifests.py <corpus> <data-dir>

The corpus holds <set>/<speaker>/<name>.wav or .flac for the sets train, dev and test. Each
recording is one utterance, with its words in <name>.txt. A file sentences.txt at the top may add
text for the language model, one sentence to a line.

This writes the manifests, the language model's text, and a dictionary that spells words by their
letters. Words of dev and test get into neither, so that they flatter no result.
"""

import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from manifests import write_cuts

from kaldi_ext.errors import KaldiExtError, describe
from kaldi_ext.formats.text import read_lines, write_lines
from kaldi_ext.text.normaliser import Normaliser

AUDIO = (".flac", ".wav")
SILENT = "'"
NORMALISER = Normaliser()


def phones(word: str) -> list[str]:
    return [letter for letter in word if letter not in SILENT]


def sentences_in(path: Path) -> Iterator[list[str]]:
    """The words of each line, in lower case and without punctuation."""
    for place, line in read_lines(path):
        words = NORMALISER.words(line)
        for word in words:
            if any(unicodedata.category(letter)[0] not in "LM" for letter in phones(word)):
                raise KaldiExtError(f"{place}: write '{word}' in letters, as it is spoken")
        yield words


def utterances_in(folder: Path) -> list[tuple[str, str, Path, str]]:
    """Rows of id, speaker, audio file and text."""
    rows = []
    for path in sorted(folder.rglob("*")):
        if path.is_dir() or path.suffix == ".txt" or path.name.startswith("."):
            continue
        if path.suffix.lower() not in AUDIO or path.parent.parent != folder:
            raise KaldiExtError(f"{path}: expected {folder}/<speaker>/<name>.wav or .flac")
        transcript = path.with_suffix(".txt")
        words = [word for sentence in sentences_in(transcript) for word in sentence]
        if not words:
            raise KaldiExtError(f"{transcript} has no words")
        speaker = path.parent.name
        rows.append((f"{speaker}-{folder.name}-{path.stem}", speaker, path, " ".join(words)))
    if not rows:
        raise KaldiExtError(f"{folder} has no recordings")
    return rows


def main(corpus: Path, data: Path) -> None:
    sets = {name: utterances_in(corpus.absolute() / name) for name in ("train", "dev", "test")}
    sentences = [text.split() for *_, text in sets["train"]]
    if (corpus / "sentences.txt").exists():
        sentences += filter(None, sentences_in(corpus / "sentences.txt"))
    vocabulary = sorted({word for sentence in sentences for word in sentence})

    for name, utterances in sets.items():
        write_cuts(data / f"manifests/{name}.jsonl.gz", utterances)
    (data / "local").mkdir(exist_ok=True)
    numbered = (f"{number} {' '.join(words)}" for number, words in enumerate(sentences))
    write_lines(data / "local/sentences", numbered)
    write_lines(data / "local/letters", (f"{word} {' '.join(phones(word))}" for word in vocabulary))


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except (KaldiExtError, OSError) as error:
        sys.exit(f"ERROR: {describe(error)}")
