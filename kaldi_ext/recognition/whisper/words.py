"""Whisper's tokens as words, in scripts with spaces and without."""

from collections.abc import Iterable
from statistics import fmean

from faster_whisper.tokenizer import Tokenizer

from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.text.letters import is_punctuation
from kaldi_ext.text.tokens import UNSPACED


class ScriptTokenizer(Tokenizer):
    """A tokenizer that splits by script. The library goes by a list that lacks Khmer."""

    def split_to_word_tokens(self, tokens: list[int]) -> tuple[list[str], list[list[int]]]:
        if UNSPACED.search(self.decode(tokens)):
            return self.split_tokens_on_unicode(tokens)
        return self.split_tokens_on_spaces(tokens)


def _joined(parts: list[TimedWord], confidence: float) -> TimedWord:
    text = "".join(part.text for part in parts)
    return TimedWord(text, parts[0].start, parts[-1].end, confidence)


def inseparable_parts(parts: Iterable[TimedWord]) -> list[TimedWord]:
    """The parts, with those of "7.30" or "AT&T" joined at their lowest confidence.

    A part keeps the space before it. In a script without spaces, any part may begin a word.
    """
    groups: list[list[TimedWord]] = []
    for part in parts:
        if groups and not part.text[0].isspace() and not UNSPACED.match(part.text):
            groups[-1].append(part)
        else:
            groups.append([part])
    return [_joined(own, min(part.confidence or 0.0 for part in own)) for own in groups]


def whole_words(parts: Iterable[TimedWord]) -> list[TimedWord]:
    """Words: what stands between spaces, or in a script without them, between punctuation.

    Tokens end in the middle of words, so only a model's vocabulary can split such a phrase.
    """
    groups: list[list[TimedWord]] = []
    for part in inseparable_parts(parts):
        if groups and not part.text[0].isspace() and not is_punctuation(groups[-1][-1].text[-1]):
            groups[-1].append(part)
        else:
            groups.append([part])
    words = (_joined(own, fmean(part.confidence or 0.0 for part in own)) for own in groups)
    return [word._replace(text="".join(word.text.split())) for word in words if word.text.strip()]
