"""Inferring an orthography from how a language's transcripts use each sign and capital."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import mean

from kaldi_ext.text.asides import Spoken, text_parts
from kaldi_ext.text.orthography import (
    APOSTROPHES,
    QUOTATION,
    Orthography,
    is_letter,
    plain_spelling,
    shape_of,
)
from kaldi_ext.text.tokens import UNSPACED

LetterTable = Mapping[str, tuple[str, ...]]

_LEAST_WORD_SHARE = 0.01  # of the distinct words, for a habit that "mp3" or "iPhone" cannot set
# A sentence mark is spelling if this share of its uses is within words. Fewer are missing spaces.
_LEAST_INNER_SHARE = dict.fromkeys(".,;", 0.5) | dict.fromkeys(':?!"/*', 0.1)
_ONLY_INNER = '.,;"/*-'
_LEAST_FINAL_COLONS = 0.05  # of the words, where the colon marks length
_LEAST_INITIAL_SHARE = 0.05  # of the words with a digit, which begin with it if it is a letter
_LEAST_UNCLOSED = 0.2  # of the apostrophes that begin words, where they are letters
_LONGEST_MEAN_WORD = 10  # letters, in a script such as Thai. A Han character counts as three
_PUNCTUATION_NAME = re.compile(
    "STOP|COMMA|COLON|DANDA|QUESTION|EXCLAMATION|ELLIPSIS|WORDSPACE|SECTION|KHAN|SHAD|DASH|BAR$"
)
_TSHEG = "\u0f0b"  # ends each syllable in Tibetan, which need not put spaces between words
_MOST_SYLLABLES = 3
_DIGITS = "0123456789"


def _may_spell(sign: str) -> bool:
    """Whether a sign can be spelling. Brackets, dashes and other scripts' full stops cannot."""
    if sign.isdecimal() or sign in "<>" or unicodedata.category(sign) in ("Ps", "Pe", "Pi", "Pf"):
        return False
    is_mark = unicodedata.category(sign)[0] == "P" and not sign.isascii()
    return not (is_mark and _PUNCTUATION_NAME.search(unicodedata.name(sign, "")))


def _uses(pattern: str, shapes: Iterable[str]) -> Counter[str]:
    """How many of the shapes have each character in a match of the pattern."""
    return Counter(x for shape in shapes for x in set("".join(re.findall(pattern, shape))))


def _inner_signs(tokens: Collection[str], is_spaced: bool) -> set[str]:
    """The signs that stand within words."""

    def spaced(mark: re.Match[str]) -> str:
        """The mark, with a space after it if it parts two sentences."""
        following = mark.string[mark.end()]
        is_between = following.isupper() or (UNSPACED.match(following) and not is_spaced)
        return f"{mark[0]} " if is_between else mark[0]

    shapes = [shape_of(re.sub(r"(?<=.)[.,;?!](?=\w)", spaced, token)) for token in tokens]
    everywhere = _uses("[^a ]", shapes)
    within = _uses(r"(?<=a)[^a ]+(?=a)|[!?](?=a)", shapes)
    return {x for x in within if within[x] >= _LEAST_INNER_SHARE.get(x, 0) * everywhere[x]}


def _edge_signs(lines: Sequence[list[str]]) -> tuple[set[str], set[str]]:
    """The signs that habitually begin words, and those that end them."""
    # A line's first word may follow a dash of dialogue, or be a speaker's name.
    later = {token for line in lines for token in line[1:] or line}
    shapes = list(map(shape_of, later))
    starts = _uses("^[^a](?=a)", shapes)
    ends = _uses("(?<=a)[^a](?=[.,?!]?$)", shapes)
    initial, final = (
        {x for x in uses if uses[x] >= _LEAST_WORD_SHARE * len(later)} - set(_LEAST_INNER_SHARE)
        for uses in (starts, ends)
    )
    if ends[":"] > max(_LEAST_FINAL_COLONS * len(later), 1):
        final.add(":")
    return initial, final


def _signs(lines: Sequence[list[str]], is_spaced: bool) -> list[set[str]]:
    """The signs that may begin words, stand within them, and end them."""
    tokens = {token for line in lines for token in line}
    initial, final = _edge_signs(lines)
    inner = _inner_signs(tokens, is_spaced) | initial | final
    anywhere = inner - set(_ONLY_INNER)
    places = [initial | (anywhere - {":"}), inner, final | (anywhere - {"!"})]
    has_clauses = sum(token.count(_TSHEG) for token in tokens) > _MOST_SYLLABLES * len(tokens)
    separators = {_TSHEG} if has_clauses else set()
    return [set(filter(_may_spell, signs)) - separators for signs in places]


def _digits(shapes: Sequence[str]) -> tuple[str, str]:
    """The digits that are letters, as 7 is for a glottal stop, and all that words may hold."""
    after_letters = _uses(r"(?<=a)\d+", shapes)
    num_words = sum(bool(re.search(r"a\d", shape)) for shape in shapes)
    if not num_words or num_words < _LEAST_WORD_SHARE * len(shapes):
        return "", ""
    starts = _uses(r"^\W*\d+(?=a)", shapes)
    initials = {x for x in after_letters if starts[x] > _LEAST_INITIAL_SHARE * after_letters[x]}
    beyond_tones = set() if "6" in after_letters else set(after_letters) & set("789")
    return "".join(initials | beyond_tones), _DIGITS


def _capitals(lines: Sequence[list[str]], letters: LetterTable) -> tuple[set[str], set[str]]:
    """The capitals that are sounds at the start of a word, and those that are within it."""
    mixed = {token for line in lines for token in line if token != token.upper()}
    by_word = [_inner_capitals(word) for word in mixed]
    is_habit = sum(map(bool, by_word)) >= _LEAST_WORD_SHARE * len(mixed)
    inner = set().union(*by_word) if is_habit else set()
    firsts = [next((x for x in line[0] if x.lower() != x.upper()), "") for line in lines]
    telling = [first for first in firsts if first and first not in inner]
    begins_sentences = 2 * sum(map(str.isupper, telling)) > len(telling)

    named = set()
    is_deliberate = any(map(str.islower, letters)) or not begins_sentences
    for typed, sounds in letters.items():
        if typed.lower() in letters:
            tells_apart = letters[typed.lower()] != sounds
        else:
            tells_apart = is_deliberate and any(typed in word for word in mixed)
        if tells_apart:
            named |= set(filter(str.isupper, typed))
    return named | (set() if begins_sentences else inner), named | inner


def _inner_capitals(word: str) -> set[str]:
    """The capitals after a small letter, unless they begin a part such as that of Ana-Maria."""
    capitals = set()
    follows_small = False
    for character in word:
        if character.isupper() and follows_small:
            capitals.add(character)
        is_part = is_letter(character) or character in ":" + _DIGITS
        follows_small = is_part and (follows_small or character.islower())
    return capitals


def _quotes(texts: Sequence[str]) -> str:
    """The apostrophes that open quotations: those that another nearly always closes."""
    starts = Counter(re.findall(r"(?<![^\s(\[])['\u2018](?=\w)", "\n".join(texts)))
    closed = Counter(match[0][0] for text in texts for match in QUOTATION.finditer(text))
    return "".join(x for x in "'\u2018" if closed[x] >= (1 - _LEAST_UNCLOSED) * starts[x])


def _is_spaced(tokens: Iterable[str]) -> bool:
    lengths = [
        sum(3 if letter >= "\u3400" else 1 for letter in "".join(runs) if letter.isalpha())
        for runs in map(UNSPACED.findall, tokens)
        if runs
    ]
    return bool(lengths) and mean(lengths) <= _LONGEST_MEAN_WORD


def _brackets(texts: Collection[str]) -> set[str]:
    """The opening brackets of pairs that stand within words."""
    shapes = (shape_of(text) for text in texts if "(" in text or "<" in text)
    return set(_uses(r"(?<=a)(?:\((?=a+\)a)|<(?=a+>a))", shapes))


def _without_tags(text: str) -> str:
    return " ".join(part.typed for part in text_parts(text) if part.spoken is not Spoken.NEVER)


def infer_orthography(texts: Collection[str], letters: LetterTable) -> Orthography:
    """The orthography of these transcripts. Each sign that `letters` names is spelling too."""
    quoting = Orthography(quotes=_quotes(list(texts)))
    speech = [quoting.without_quotations(_without_tags(text)) for text in texts]
    lines = [line for text in speech if (line := plain_spelling(text).split())]
    tokens = {token for line in lines for token in line}

    is_spaced = _is_spaced(token for line in lines for token in line)
    initial, inner, final = _signs(lines, is_spaced)
    digit_letters, digits = _digits(list(map(shape_of, tokens)))
    first_capitals, capitals = _capitals(lines, letters)
    named = {x for typed in letters for x in typed if not is_letter(x)}
    named_at_ends = named - set(".,;") - {x for x in "-" if not letters.get(x)}
    orthography = replace(
        quoting,
        initial="".join(sorted({*initial, *named_at_ends, *digit_letters, *first_capitals})),
        inner="".join(sorted({*inner, *named, *digits, *capitals, *_brackets(texts)})),
        final="".join(sorted({*final, *named_at_ends, *digits})),
        apostrophe=max(APOSTROPHES, key="".join(speech).count),
        is_spaced=is_spaced,
    )
    return replace(orthography, letters=_in_own_case(letters, orthography))


def _in_own_case(letters: LetterTable, orthography: Orthography) -> LetterTable:
    """The table without the capitals that are no sounds. An entry in small letters prevails."""
    table = {}
    for typed in sorted(letters, key=str.islower):
        is_kept = all(x in orthography.initial for x in filter(str.isupper, typed))
        table[typed if is_kept else orthography.written(typed)] = letters[typed]
    return table
