"""Language codes, of which one language has several: de, deu and ger, or tl and fil."""

import re

_CODE = re.compile(r"([a-z]{2,3})(?:[-_][\w-]+)?", re.ASCII)


def standard_code(code: str) -> str:
    """Unicode's code of the language alone, such as de for deu or de-CH. Empty if it is no code.

    Any three letters pass, since ISO 639-3 has thousands of languages that Unicode does not list.
    """
    from babel import Locale  # most runs never need its tables
    from babel.core import get_global

    match = _CODE.fullmatch(code.lower())
    if not match:
        return ""
    language = get_global("language_aliases").get(match[1], match[1]).partition("_")[0]
    if language == "no":  # Norwegian, which recognisers write as Bokmål
        return "nb"
    return language if len(language) == 3 or language in Locale("en").languages else ""
