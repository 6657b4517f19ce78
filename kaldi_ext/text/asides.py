"""What a transcript holds besides speech: tags, descriptions of sounds, and speakers' names."""

import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|!SIL")
_KOREAN_NUMBER = re.compile(r"\[(\d\d?|[공영일이삼사오육칠팔구쩜])\]")

_OPENING = "[{【\u3014\uff3b⟦⟨\uff1c"
_CLOSING = "]}】\u3015\uff3d⟧⟩\uff1e"
_IN_BRACKETS = "|".join(
    rf"\{left}{{1,2}}[^\{left}\{right}]{{0,300}}\{right}{{1,2}}"
    for left, right in zip(_OPENING, _CLOSING, strict=True)
)
_NAME = r"[^\W\d_][\w.'\u2019-]{0,20}"
_ASIDE = re.compile(
    rf"(?P<tag>{_IN_BRACKETS}|(?<!<)<[^\s\d<>=][^<>]{{0,300}}>(?!>)|!SIL\b|\+\+\w+\+\+"
    r"|\x1b\[[\d;]*m)"  # a terminal's colour
    r"|(?P<remark>[(\uff08]{1,2}[^()\uff08\uff09]{1,300}[)\uff09]{1,2}"
    r"|(?<![\w*])\*[^\s*][^*\n]{0,80}\*(?![\w*]))"
    r"|(?:^|(?<=[.?!\])] ))[ \t>\u2013\u2014-]{0,8}"
    rf"(?P<name>{_NAME}(?: {_NAME}){{0,2}}(?: #?\d\d?)?)"
    r"(?: \([^()]{1,40}\))? ?(?::(?!\S)|\uff1a)",
    re.MULTILINE,
)
MAY_HAVE_ASIDE = re.escape(_OPENING + "<(\uff08*:\uff1a+")
_LONGEST_REMARK = 12  # words; longer parentheses are part of the sentence
_LONGEST_DESCRIPTION = 4
_LONGEST_ACRONYM = 5  # letters
# The beginnings of the words with which transcribers describe sounds.
_SOUND = re.compile(
    r"\b(laugh|chuckl|giggl|cough|sigh(s|ing)?\b|applau|music\b|nois[ey]|inaudible|unintelligible"
    r"|indistinct|unclear|crosstalk|silence|pause|breath|sneez|sniff|gasp|groan|grunt|sob(s|bing)"
    r"|scream|cheer(s|ing)|clears? |whisper|crying|cries|singing|slams|rings|ringing|beep"
    r"|lach(t|en)|gelächter|hust|seufz|beifall|musik\b|unverständlich|räusper|geräusch"
    r"|rires?\b|rit\b|toux|tousse|soupir|musique|bruit|risas?\b|ríe|tos\b|tose\b|suspir|aplauso"
    r"|música|ruido|смех|сме[её]тся|кашл|кашель|вздох|вздых|аплодисм|музыка|шум\b|неразборчиво"
    r"|пауза|웃음|기침|한숨|박수|음악|소음|침묵|笑|拍手|掌声|音乐|音楽)",
    re.IGNORECASE,
)


class Spoken(Enum):
    NEVER = auto()
    SELDOM = auto()
    USUALLY = auto()
    ALWAYS = auto()


class TextPart(NamedTuple):
    """A piece of a transcript. `inner` is the part of `typed` that may have been spoken."""

    typed: str
    inner: str
    spoken: Spoken


def is_tag(word: str) -> bool:
    """Whether a model's word marks a noise or an unknown word. Such words are not scored."""
    return bool(_TAG.fullmatch(word)) and not _KOREAN_NUMBER.fullmatch(word)


def _remark(typed: str, text: str) -> TextPart | None:
    inner = typed.strip("()\uff08\uff09*")
    size = len(inner.split())
    if size > _LONGEST_REMARK:
        return None
    is_sound = bool(_SOUND.search(inner))
    if is_sound and size == 1:
        return TextPart(typed, "", Spoken.NEVER)
    stands_out = inner.isupper() and len(inner) > _LONGEST_ACRONYM and not text.isupper()
    if (is_sound or stands_out or typed.startswith("*")) and size <= _LONGEST_DESCRIPTION:
        return TextPart(typed, inner, Spoken.SELDOM)
    return TextPart(typed, inner, Spoken.USUALLY)


def _label(match: re.Match[str]) -> TextPart | None:
    name = match["name"]
    parts = name.split()
    has_case = name.lower() != name.upper()
    if any(part[0].islower() for part in parts) or (not has_case and len(parts) > 2):
        return None
    goes_on = match.string[match.end() : match.end() + 3].lstrip()[:1].islower()
    is_name = name.isupper() or parts[-1].isdecimal() or not goes_on
    return TextPart(match[0].strip(), name, Spoken.SELDOM if is_name else Spoken.USUALLY)


def text_parts(
    text: str, is_speech: Callable[[re.Match[str]], bool] | None = None
) -> Iterator[TextPart]:
    """All of the text, in order: its asides, and the speech between them.

    is_speech: whether a match only looks like an aside.
    """
    done = 0
    start = 0
    while match := _ASIDE.search(text, start):
        if match["tag"]:
            aside: TextPart | None = TextPart(match[0], "", Spoken.NEVER)
        else:
            aside = _remark(match[0], text) if match["remark"] else _label(match)
        if aside is None or (is_speech and is_speech(match)):
            start = match.start() + 1
            continue
        speech = text[done : match.start()]
        yield TextPart(speech, speech, Spoken.ALWAYS)
        yield aside
        done = start = match.end()
    yield TextPart(text[done:], text[done:], Spoken.ALWAYS)
