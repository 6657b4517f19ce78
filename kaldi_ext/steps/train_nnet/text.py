"""The text from which a new model's vocabulary and n-grams come, in words or in BPE pieces."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.bpe import marked, split_words
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines, read_word_list, sentences_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
_WORD_ORDER = 3
_PIECE_ORDER = 5
_LEAST_OOV_RATE = 0.05
_MOST_JOINS = 500
_LEAST_JOIN_COUNT = 60


class LmText(NamedTuple):
    """The text of a language model. words: further ones, in no sentence.  order: of its n-grams."""

    sentences: Sequence[Sequence[str]]
    words: Sequence[str] = ()
    order: int = _WORD_ORDER

    def counts(self) -> Counter[str]:
        return Counter(chain(self.words, chain.from_iterable(self.sentences)))

    def expected_oov_rate(self) -> float:
        """The OOV rate to expect on further speech: Good and Turing's estimate."""
        counts = self.counts()
        words = list(chain.from_iterable(self.sentences))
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
        return LmText(sentences, [word for word in self.words if word in kept], self.order)

    def in_pieces(self, spelling: Spelling) -> "LmText":
        """The text with BPE pieces beside its words, so that any other word can be spelled.

        Words that occur once show where new words come and how they are spelled. So each sentence
        is there twice: as it is, and with those words in pieces.
        """
        counts = self.counts()
        parts = {word: spelling.parts(word) for word in counts}
        rare = {word: parts[word] for word, count in counts.items() if count == 1}
        pieces = split_words(rare, _MOST_JOINS, _LEAST_JOIN_COUNT)
        listed = [[word] for word in self.words if word in rare]
        spelled = [
            [piece for word in words for piece in pieces.get(word, [word])]
            for words in (*self.sentences, *listed)
        ]
        alphabet = sorted({part for own in parts.values() for part in own})
        singles = [piece for part in alphabet for piece in marked([part, part])]
        return LmText([*self.sentences, *spelled], [*self.words, *singles], _PIECE_ORDER)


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


def vocabularies(text: LmText, lexicon: GraphemeLexicon, wants_pieces: bool | None) -> list[str]:
    """The vocabularies that are worth a try. The first is the wanted one, or else the likelier.

    Pieces need spelling for their sounds, and some new words to spell.
    """
    has_oov_words = not lexicon.entries and text.expected_oov_rate() >= _LEAST_OOV_RATE
    if wants_pieces or (has_oov_words and wants_pieces is None):
        return [PIECES, WORDS]
    return [WORDS, PIECES] if has_oov_words else [WORDS]


def in_vocabulary(text: LmText, vocabulary: str, lexicon: GraphemeLexicon) -> LmText:
    return text.in_pieces(lexicon.spelling) if vocabulary == PIECES else text
