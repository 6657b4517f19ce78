"""A data directory's transcripts, and recognised words in the form that is compared with them."""

import logging
import os
import subprocess
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

from kaldi_ext.directories.files import parent_dir
from kaldi_ext.directories.kaldi.scoring_unit import MOST_UNKNOWN_SHARE
from kaldi_ext.directories.orthography_file import read_orthography
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.text import is_utf8, read_symbols, read_word_lists, split_words, to_bytes
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.scoring.characters import WORDS, is_tag, split_characters
from kaldi_ext.scoring.spelling import misnamed_ids, respellings
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography

log = logging.getLogger("kaldi_ext")

Words = tuple[str, ...]
PackedPaths = dict[str, list[int]]  # from word ids, as text, to the settings at which they are best

# Below this share of the words, case may be meant to tell them apart, so they stay as they are.
_LEAST_RESPELT_SHARE = 0.02
_CHARACTER_TOKENIZER = Path("local/character_tokenizer")


def pack_paths(paths: Iterable[list[int]]) -> PackedPaths:
    packed: PackedPaths = {}
    for index, words in enumerate(paths):
        packed.setdefault(" ".join(map(str, words)), []).append(index)
    return packed


def word_filter(side: str) -> Path | None:
    """The recipe's filter for `ref` or `hyp`, chosen as steps/score_kaldi.sh chooses it."""
    scripts = Path(f"local/wer_{side}_filter"), Path("local/wer_output_filter")
    return next((script for script in scripts if os.access(script, os.X_OK)), None)


def _run_filter(script: Path, entries: Iterable[tuple[str, Words]]) -> list[list[str]]:
    """The fields of each line that the script gives for lines of a key and its words."""
    text = "".join(f"{key} {' '.join(words)}\n" for key, words in entries)
    # Through the shell, as in Kaldi, a script needs no #! line.
    done = subprocess.run(str(script), shell=True, input=to_bytes(text), capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().splitlines() or ["no message"]
        raise KaldiExtError(f"{script} failed with status {done.returncode}: {cause[-1]}")
    lines = (
        line.decode(errors="surrogateescape").strip(" \t") for line in done.stdout.splitlines()
    )
    return [split_words(line) for line in lines if line]


def _filtered(script: Path | None, transcripts: Mapping[str, Words]) -> dict[str, Words]:
    """Transcripts after a filter, which may drop or reorder lines, and change keys' case."""
    if not script:
        return dict(transcripts)
    keys = {key.casefold(): key for key in transcripts} | {key: key for key in transcripts}
    result = {}
    for name, *words in _run_filter(script, transcripts.items()):
        if not (key := keys.get(name) or keys.get(name.casefold())):
            raise KaldiExtError(f"{script} must keep each line's key, and wrote {name}")
        result[key] = tuple(words)
    return result


class References:
    """A test set's references. words: those of each utterance as scored, by sorted key.
    unit: "words", or "characters" if each of the scored words is one.
    caveats: sentences on what makes an error rate misleading.
    """

    def __init__(self, lang: Path, data: Path, unit: str = WORDS, respell: bool = True) -> None:
        """Read the references. `respell` is false if another scorer takes them as written."""
        self.unit = unit
        self._table, self._text = lang / "words.txt", data / "text"
        require(self._table, self._text)
        self._symbols = read_symbols(self._table)
        self._written = {key: tuple(words) for key, words in read_word_lists(self._text).items()}
        has_pieces = any(word.endswith(CONTINUED) for word in self._symbols.values())
        written = (word for words in self._written.values() for word in words)
        self._joins_pieces = has_pieces and not any(word.endswith(CONTINUED) for word in written)
        if respell and (orthography := read_orthography(parent_dir(lang))):
            self._follow_orthography(orthography)
        self._hypothesis_filter, reference_filter = word_filter("hyp"), word_filter("ref")
        self.words = dict(sorted(self._scored(reference_filter, self._written).items()))
        self.caveats: list[str] = []
        if not any(self.words.values()):
            after = f" after {reference_filter}" if reference_filter else ""
            raise KaldiExtError(f"{self._text} has no words{after}")
        if dropped := len(self._written) - len(self.words):
            log.warning("%s drops %d utterances of %s", reference_filter, dropped, self._text)
        self._match_spelling(respell)

    def _follow_orthography(self, orthography: Orthography) -> None:
        """Write all words by the rules of the model that holds the lang, OOV words too."""
        normaliser = Normaliser(self._symbols.values(), orthography=orthography)
        for key, words in self._written.items():
            parts = ([x] if is_tag(x) or x in normaliser else normaliser.words(x) for x in words)
            self._written[key] = tuple(chain.from_iterable(parts))

    def _scored(self, script: Path | None, transcripts: Mapping[str, Words]) -> dict[str, Words]:
        """Transcripts after the recipe's filter, in the units of scoring."""
        filtered = _filtered(script, transcripts)
        if self.unit == WORDS:
            return filtered
        if os.access(_CHARACTER_TOKENIZER, os.X_OK):
            return _filtered(_CHARACTER_TOKENIZER, filtered)
        return {key: split_characters(words) for key, words in filtered.items()}

    def _vocabulary(self) -> set[str]:
        """The units that a hypothesis can have, once it is filtered."""
        key = next(iter(self.words))
        words = list(self._symbols.values())
        if self._hypothesis_filter:
            lines = _run_filter(self._hypothesis_filter, ((key, (word,)) for word in words))
            words = [word for line in lines for word in line[1:]]
        return set(self._scored(None, {key: tuple(words)}).get(key, ()))

    def _check_encodings(self, spoken: Collection[str], vocabulary: Collection[str]) -> None:
        """Fail if only one of the transcripts and the word table is in UTF-8."""
        in_text = {word for word in spoken if not word.isascii()}
        in_table = {word for word in vocabulary if not word.isascii()}
        text_is_utf8 = all(map(is_utf8, in_text))
        table_is_utf8 = all(map(is_utf8, in_table))
        if in_text and in_table and text_is_utf8 != table_is_utf8 and not in_text & in_table:
            odd, other = (self._table, self._text) if text_is_utf8 else (self._text, self._table)
            raise KaldiExtError(f"{odd} is not UTF-8, and {other} is: convert one with iconv")

    def _match_spelling(self, respell: bool) -> None:
        vocabulary = self._vocabulary()
        counts = Counter(word for words in self.words.values() for word in words)
        if respell:
            self._check_encodings(counts, vocabulary)
        changes = {}
        if self.unit == WORDS:
            changes = respellings(filter(is_utf8, counts), set(filter(is_utf8, vocabulary)))
        changed = sum(counts[word] for word in changes)
        applies = respell and changed > _LEAST_RESPELT_SHARE * counts.total()
        if changes:
            example = max(changes, key=counts.__getitem__)
            outcome = "they are scored in its form" if applies else "they count as errors"
            log.warning(
                "%d words of %s are written otherwise in %s, such as %s for %s: %s",
                *(changed, self._text, self._table, " ".join(changes[example]), example, outcome),
            )
        if applies:
            for key, words in self.words.items():
                self.words[key] = tuple(new for word in words for new in changes.get(word, (word,)))
        unknown = Counter(
            {w: n for w, n in counts.items() if w not in changes and w not in vocabulary}
        )
        share = unknown.total() / counts.total()
        if share > MOST_UNKNOWN_SHARE and not self._joins_pieces:
            self.caveats.append(
                f"{self._table} lacks {share:.0%} of the {self.unit} in {self._text}, such as"
                f" {unknown.most_common(1)[0][0]}, so the error rates say little."
            )
            log.warning("%s", self.caveats[-1])

    def spell(self, best: Mapping[str, PackedPaths]) -> dict[str, list[Words]]:
        """Each key's words at each setting. Equal hypotheses are one object, to save memory."""
        spoken: dict[str, list[Words]] = {
            key: [()] * sum(map(len, packed.values())) for key, packed in best.items()
        }
        distinct = {key: list(packed) for key, packed in best.items()}
        # A filter takes each key once, so it gets every key's first path, then every second.
        for turn in range(max(map(len, distinct.values()), default=0)):
            paths = {key: paths[turn] for key, paths in distinct.items() if turn < len(paths)}
            named = {key: self._whole_words(path) for key, path in paths.items()}
            for key, words in self._scored(self._hypothesis_filter, named).items():
                for index in best[key][paths[key]]:
                    spoken[key][index] = words
        return spoken

    def spell_words(self, numbers: Iterable[int]) -> dict[int, Words]:
        """What is scored for each word id, when the recipe's filter sees that word alone."""
        key = next(iter(self.words))
        lines = {number: f"{key}-{number}" for number in numbers}
        named = {line: self._names(str(number)) for number, line in lines.items()}
        scored = self._scored(self._hypothesis_filter, named)
        if named and not scored:
            raise KaldiExtError(f"{self._hypothesis_filter} drops every line of a single word")
        return {number: scored.get(line, ()) for number, line in lines.items()}

    def _names(self, path: str) -> Words:
        try:
            return tuple(self._symbols[int(word)] for word in path.split())
        except KeyError as error:
            raise KaldiExtError(f"{self._table} lacks the lattices' word {error}") from error

    def _whole_words(self, path: str) -> Words:
        """A path's words, with word pieces joined unless the references are in pieces too."""
        words = self._names(path)
        if not self._joins_pieces:
            return words
        return tuple(split_words(f"{' '.join(words)} ".replace(f"{CONTINUED} ", "").strip(" ")))

    def check_numbering(self, decode_dir: Path, paths: Mapping[str, Sequence[int]]) -> None:
        """Fail if best paths show that the lattices were made with another word table."""
        normaliser = Normaliser()

        def plain_form(word: str) -> str:
            if not is_utf8(word):
                return word
            return " ".join(normaliser.words(word)) or word

        pairs = [
            (number, plain_form(word))
            for key, path in paths.items()
            if len(path) == len(self._written.get(key, ()))
            for number, word in zip(path, self._written.get(key, ()), strict=True)
        ]
        used = sorted({number for path in paths.values() for number in path})
        remedy = "give the lang directory that the graph was made from"

        def names_in(symbols: Mapping[int, str]) -> dict[int, str]:
            return {number: plain_form(symbols.get(number, "")) for number in used}

        def num_right(names: Mapping[int, str]) -> int:
            return sum(names[number] == word for number, word in pairs)

        ours = names_in(self._symbols)
        tables = sorted(parent_dir(decode_dir).glob("graph*/words.txt"))
        graphs = {table: names_in(read_symbols(table)) for table in tables}
        if ours in graphs.values():
            return
        for table, theirs in graphs.items():
            if num_right(theirs) >= num_right(ours):
                number = next(number for number in used if ours[number] != theirs[number])
                raise KaldiExtError(
                    f"{self._table} numbers words otherwise than {table}, first at {number},"
                    f" and so cannot spell the lattices of {decode_dir}: {remedy}"
                )
        all_names = {number: plain_form(name) for number, name in self._symbols.items()}
        if misnamed := misnamed_ids(pairs, all_names):
            number = min(misnamed)
            raise KaldiExtError(
                f"{self._table} numbers words otherwise than the lattices of {decode_dir}, whose"
                f" word {number} is {misnamed[number]} and not {ours[number]}: {remedy}"
            )
