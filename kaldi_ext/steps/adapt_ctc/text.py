"""The user's words and text for a CTC model, checked against its letters."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from kaldi_ext.lexicon.ctc_alphabet import CtcLexicon
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.steps.adapt_ctc.phones import check_letters
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines, read_word_list, sentences_of
from kaldi_ext.text.normaliser import Normaliser


def read_ctc_text(
    lexicon: CtcLexicon, options: AdaptLmOptions | AdaptNnetOptions
) -> LmAdaptationData:
    """Read --words and --text. Fails if either is not in the model's letters."""
    orthography = lexicon.orthography
    names = read_word_list(Path(options.words), options, orthography) if options.words else []
    text = read_typed_lines(Path(options.text), options) if options.text else []
    normaliser = Normaliser((), options.language, orthography)
    said = (normaliser.words(name.sounds_like or name.typed) for name in names)
    check_letters(lexicon, said, options.words)
    check_letters(lexicon, sentences_of(text, normaliser), options.text)
    return LmAdaptationData(names, text)


def text_normaliser(lexicon: CtcLexicon, lines: Sequence[str], language: str) -> Normaliser:
    """The normaliser of these lines. Without a `language`, their words may show it."""
    orthography = lexicon.orthography
    if not language:
        words = chain.from_iterable(sentences_of(lines, Normaliser((), "", orthography)))
        language = Normaliser(set(words)).language
    return Normaliser((), language, orthography)
