r"""Praat's backslash trigraphs, such as `\e'` for é and `\sw` for ə."""

import re
import unicodedata

# The last sign of a trigraph, the accent that it stands for, and the letters that take it.
_ACCENTS = (
    ('"', "\u0308", "aeiouy"),
    ("'", "\u0301", "aceinosuyz"),
    ("`", "\u0300", "aeiou"),
    ("^", "\u0302", "aeiou"),
    ("~", "\u0303", "ano"),
    ("<", "\u030c", "cdegnrstz"),
    (",", "\u0327", "c"),
    (";", "\u0328", "ae"),
    (":", "\u030b", "ou"),
    ("o", "\u030a", "au"),
    ("!", "\u0307", "z"),
)
# In these lists, the two signs after the backslash are followed by what they stand for.
_WITH_CAPITALS = """
    aeæ o/ø l/ł d-đ thþ
    alα beβ gaγ deδ epε zeζ etη teθ ioι kaκ laλ muμ nuν xiξ onο piπ roρ siσ taτ upυ fiφ ciχ psψ omω
"""  # noqa: RUF001
_OTHER_LETTERS = """
    ssß fdƒ oeœ Oeɶ s2ς t2ϑ f2ϕ o2ϖ FIﬁ FLﬂ a_ª o_º
    i-ɨ u-ʉ mtɯ icɪ ycʏ hsʊ e-ɘ o-ɵ rhɤ swə srɚ efɛ erɜ kbɞ vtʌ ctɔ atɐ asɑ abɒ ayɒ idɿ irʅ
    t.ʈ d.ɖ j-ɟ gsɡ gcɢ ?-ʡ ?gʔ mjɱ n.ɳ njɲ ngŋ ncɴ bcʙ rcʀ fhɾ f.ɽ rlɺ vsʋ rtɹ r.ɻ htɥ mlɰ
    ffɸ bfβ tfθ dhð shʃ zhʒ s.ʂ z.ʐ ccɕ zcʑ jcʝ gfɣ cfχ riʁ h-ħ 9eʕ hcʜ 9-ʢ h^ɦ hjɧ wtʍ tsʦ tSʧ
    l-ɬ lzɮ l~ɫ l.ɭ ytʎ lcʟ b^ɓ d^ɗ j^ʄ g^ɠ G^ʛ O.ʘ |1ǀ |2ǁ |-ǂ
    '1ˈ '2ˌ :fː .fˑ apʼ hr˞ ^hʰ ^Hʱ ^jʲ ^wʷ ^gˠ ^Gᶭ ^9ˁ ^?ˀ ^mᵐ ^Mᵚ ^nⁿ ^Nᵑ ^lˡ ^sˢ ^xˣ ^fᶠ ^yʸ ^Yᶣ
    ?+א B+ב G+ג D+ד H+ה V+ו Z+ז X+ח Y+ט J+י K%ך K+כ L+ל M%ם M+מ N%ן N+נ S+ס 9+ע P%ף P+פ C%ץ C+צ
    Q+ק R+ר W+ש T+ת
"""  # noqa: RUF001
_MARKS = """
    `^\u0300 '^\u0301 ^^\u0302 ~^\u0303 -^\u0304 N^\u0306 :^\u0308 0^\u030a v^\u030c T(\u0318
    T)\u0319 cn\u031a cv\u031c T^\u031d Tv\u031e +v\u031f -v\u0320 :v\u0324 0v\u0325 |v\u0329
    Nv\u032a nv\u032f ~v\u0330 ~<\u0334 3v\u0339 Uv\u033a Dv\u033b li\u0361
    hI\u05b4 cE\u05b5 sE\u05b6 pA\u05b7 qA\u05b8 hO\u05b9 qU\u05bb dq\u05bc
    vO\u05d5\u05b9 sU\u05d5\u05bc
"""
_SIGNS = """
    bs\\ un_ 'a' !d¡ ?d¿ "l“ "r” <<« >>» --\u2013 -h\xad .c· _u‿ |f| [f[ ]f]
    eu€ Lp£ Y=¥ c/¢ SS§ dg° co© re® tm™ TM™
"""


def _letters() -> dict[str, str]:
    cased = {entry[:2]: entry[2:] for entry in _WITH_CAPITALS.split()}
    for sign, accent, letters in _ACCENTS:
        cased |= {x + sign: unicodedata.normalize("NFC", x + accent) for x in letters}
    capitals = {signs.capitalize(): letter.upper() for signs, letter in cased.items()}
    others = {entry[:2]: entry[2:] for entry in (_OTHER_LETTERS + _MARKS + _SIGNS).split()}
    styles = {f"{sign} ": sign for sign in "%#^_"}  # alone, these change the style of the text
    return cased | capitals | others | styles


_LETTERS = _letters()
_TRIGRAPH = re.compile(rf"\\({'|'.join(map(re.escape, _LETTERS))})")


def decode_trigraphs(text: str) -> str:
    """Text with Praat's trigraphs decoded. A backslash that begins none stays."""
    return _TRIGRAPH.sub(lambda match: _LETTERS[match[1]], text)


def praat_string(text: str) -> str:
    """The quoted string that Praat reads as this text, even where it looks like a trigraph."""
    escaped = _TRIGRAPH.sub(r"\\bs\1", text).replace('"', '""')
    return f'"{escaped}"'
