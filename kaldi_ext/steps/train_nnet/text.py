"""The text from which a new model's vocabulary and n-grams come, in words or in pieces."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.lm.model import NgramModel
from kaldi_ext.methods.open_vocabulary.mixture import open_vocabulary_ngrams, word_ngrams
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines, read_word_list, sentences_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
_LEAST_OOV_RATE = 0.05
# A text of so few sentences, each said so often, is a fixed set such as commands, and no word list.
_MOST_FIXED_PHRASES = 100
_LEAST_FIXED_REPEATS = 6


class LmText(NamedTuple):
    """The text of a language model.

    words: further ones, in no sentence.  spelling: that of its pieces, if it is to have any.
    """

    sentences: Sequence[Sequence[str]]
    words: Sequence[str] = ()
    spelling: Spelling | None = None

    def counts(self) -> Counter[str]:
        return Counter(chain(self.words, chain.from_iterable(self.sentences)))

    def distinct(self) -> "LmText":
        """The text with each sentence once. A word list's repeats say nothing of new speech."""
        return self._replace(
            sentences=list(dict.fromkeys(map(tuple, filter(None, self.sentences))))
        )

    def is_fixed_set(self) -> bool:
        size = len(self.distinct().sentences)
        return size <= min(_MOST_FIXED_PHRASES, len(self.sentences) / _LEAST_FIXED_REPEATS)

    def without_repeats_of(self, held_out: "LmText") -> "LmText":
        """The text without the held-out sentences, so that a word list is tested on new words.

        At least half of its distinct sentences stay, and all of a fixed set.
        """
        if self.is_fixed_set():
            return self
        own = set(self.distinct().sentences)
        repeats = [words for words in held_out.distinct().sentences if words in own]
        hidden = set(repeats[: len(own) // 2])
        return self._replace(sentences=[x for x in self.sentences if tuple(x) not in hidden])

    def oov_rate(self, other: "LmText") -> float:
        """The share of the words of `other` that this text lacks."""
        known, counts = self.counts(), other.counts()
        return sum(counts[word] for word in counts if word not in known) / max(counts.total(), 1)

    def expected_oov_rate(self) -> float:
        """The OOV rate to expect on new sentences: Good and Turing's estimate."""
        text = self if self.is_fixed_set() else self.distinct()
        counts = text.counts()
        words = list(chain.from_iterable(text.sentences))
        return sum(counts[word] == 1 for word in words) / max(len(words), 1)

    def with_transcripts(self, recordings: Iterable[Recording], normaliser: Normaliser) -> "LmText":
        """The text with the transcripts, but no model's labels, which would teach its misspellings.

        Augmented copies stay out too, since with them no word would seem rare.
        """
        texts = (item.text for item in without_augmented(list(recordings)) if not item.teacher)
        sentences = sentences_of(texts, normaliser)
        return self._replace(sentences=[*self.sentences, *sentences])

    def only(self, is_kept: Callable[[str], object]) -> "LmText":
        """The text with only the kept words. A sentence is cut at each word that goes."""
        kept = set(filter(is_kept, self.counts()))
        runs = (run for words in self.sentences for run in groupby(words, kept.__contains__))
        sentences = [list(words) for stays, words in runs if stays]
        return LmText(sentences, [word for word in self.words if word in kept], self.spelling)

    def in_pieces(self, spelling: Spelling) -> "LmText":
        """The text with pieces beside its words, so that any other word can be spelled."""
        return self._replace(spelling=spelling)

    def ngrams(self) -> NgramModel:
        if self.spelling is None:
            return word_ngrams(self.sentences, self.words)
        return open_vocabulary_ngrams(self.distinct().sentences, self.words, self.spelling)


def read_further_text(options: TrainNnetOptions, normaliser: Normaliser) -> LmText:
    """The text of --text and --words. A name of several words counts as a sentence."""
    lines = read_typed_lines(Path(options.text), options) if options.text else []
    orthography = normaliser.orthography
    listed = read_word_list(Path(options.words), options, orthography) if options.words else []
    for typed, sounds_like in listed:
        if sounds_like:
            raise KaldiExtError(
                f"{options.words}: give the sounds of {typed} in --lexicon, not by ="
            )
    names = [normaliser.words(name.typed) for name in listed]
    return LmText(
        [*sentences_of(lines, normaliser), *(words for words in names if len(words) > 1)],
        [words[0] for words in names if len(words) == 1],
    )


def pronounceable(text: LmText, phones: PhoneInventory) -> LmText:
    """The text without the words that have no pronunciation, which a warning names."""
    lost = [word for word, _ in text.counts().most_common() if not phones.pronunciations(word)]
    if lost:
        log.warning(
            "%d words have digits, signs or letters that the speech lacks, and are left out, such"
            " as %s: --language reads numbers, and --letters gives any sign its sounds",
            *(len(lost), ", ".join(lost[:5])),
        )
    return text.only(phones.pronunciations)


def vocabularies(
    text: LmText, tests: LmText, lexicon: GraphemeLexicon, wants_pieces: bool | None
) -> list[str]:
    """The vocabularies that are worth a try. The first is the wanted one, or else the likelier.

    Pieces need spelling for their sounds, and some new words to spell, in `tests` or to come.
    """
    oov_rate = max(text.oov_rate(tests), text.expected_oov_rate())
    has_oov_words = not lexicon.entries and oov_rate >= _LEAST_OOV_RATE
    if wants_pieces or (has_oov_words and wants_pieces is None):
        return [PIECES, WORDS]
    return [WORDS, PIECES] if has_oov_words else [WORDS]


def in_vocabulary(text: LmText, vocabulary: str, lexicon: GraphemeLexicon) -> LmText:
    return text.in_pieces(lexicon.spelling) if vocabulary == PIECES else text
