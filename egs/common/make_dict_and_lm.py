"""Make a Kaldi dictionary directory and an ARPA language model.

Usage: make_dict_and_lm.py <order: 0, 1 or 2> <pronouncing-dictionary> <out-dir> <text>...

The vocabulary is closed: the words of all the texts that the dictionary has. The counts come from
the first text alone. Order 0 is a flat unigram.
"""

import gzip
import math
import re
import sys
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path

DISCOUNT = 0.75


def write(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = "".join(f"{line}\n" for line in lines).encode()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def read_pronunciations(path: Path) -> dict[str, set[str]]:
    """By lower-case word, without stress marks."""
    pronunciations = defaultdict(set)
    for line in path.read_text().splitlines():
        if fields := line.partition(" #")[0].split():
            phones = re.sub(r"\d", "", " ".join(fields[1:]))
            pronunciations[fields[0].split("(")[0].lower()].add(phones)
    return pronunciations


def arpa(order: int, vocabulary: list[str], sentences: list[list[str]]) -> list[str]:
    """Add-one unigrams, and bigrams interpolated with them by absolute discounting."""
    known = {*vocabulary, "<s>", "</s>"}
    pairs = Counter(
        p for words in sentences for p in pairwise(["<s>", *words, "</s>"]) if known >= {*p}
    )
    counts = Counter([*vocabulary, "</s>"])
    counts.update(word for _, word in pairs.elements() if order)
    unigram = {"<s>": 1e-99} | {word: count / counts.total() for word, count in counts.items()}
    pairs = pairs if order == 2 else Counter()
    totals, followers = Counter(h for h, _ in pairs.elements()), Counter(h for h, _ in pairs)
    backoff = {history: DISCOUNT * followers[history] / totals[history] for history in totals}
    lines = ["\\data\\", f"ngram 1={len(unigram)}", *[f"ngram 2={len(pairs)}"] * bool(pairs)]
    lines += ["", "\\1-grams:"]
    for word, probability in unigram.items():
        weight = f" {math.log10(backoff[word]):.5f}" if word in backoff else ""
        lines.append(f"{math.log10(probability):.5f} {word}{weight}")
    lines += ["", "\\2-grams:"] * bool(pairs)
    for (history, word), count in pairs.items():
        probability = (count - DISCOUNT) / totals[history] + backoff[history] * unigram[word]
        lines.append(f"{math.log10(probability):.5f} {history} {word}")
    return [*lines, "", "\\end\\"]


def main(order: int, dictionary: Path, out: Path, texts: list[Path]) -> None:
    pronunciations = read_pronunciations(dictionary)
    sets = [[line.split()[1:] for line in text.read_text().splitlines()] for text in texts]
    words = {word for sentences in sets for sentence in sentences for word in sentence}
    vocabulary = sorted(word for word in words if word.lower() in pronunciations)
    entries = [
        (word, phones) for word in vocabulary for phones in sorted(pronunciations[word.lower()])
    ]
    write(out / "dict/lexicon.txt", ["<unk> SPN", *(" ".join(entry) for entry in entries)])
    phones = sorted({phone for _, spelled in entries for phone in spelled.split()})
    write(out / "dict/nonsilence_phones.txt", phones)
    write(out / "dict/silence_phones.txt", ["SIL", "SPN"])
    write(out / "dict/optional_silence.txt", ["SIL"])
    (out / "dict/lexiconp.txt").unlink(missing_ok=True)  # prepare_lang.sh would prefer a stale one
    write(out / "lm.arpa.gz", arpa(order, vocabulary, sets[0]))


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), [Path(p) for p in sys.argv[4:]])
