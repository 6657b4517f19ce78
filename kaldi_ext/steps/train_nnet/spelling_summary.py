"""What `train-nnet` prints of the spelling before it trains."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable

from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography, is_letter, plain_spelling

log = logging.getLogger("kaldi_ext")


def _signs(text: str) -> Counter[str]:
    """The characters that are no letters, with the apostrophes as one."""
    characters = (plain_spelling(x).strip() or x for x in text if not x.isspace())
    return Counter(x for x in characters if x == "'" or (len(x) == 1 and not is_letter(x)))


def _dropped_signs(transcripts: Iterable[str], normaliser: Normaliser) -> Counter[str]:
    """The signs that reach no word. Those of a number that is read out are not among them."""
    orthography = normaliser.orthography or Orthography()
    dropped: Counter[str] = Counter()
    for slot in (slot for text in transcripts for slot in normaliser.slots(text)):
        words = slot.readings[0]
        if not words or orthography.words(slot.typed) is not None:
            dropped += _signs(slot.typed) - _signs("".join(words))
    return dropped


def _listed(counts: Counter[str]) -> str:
    def visible(name: str) -> str:
        is_hidden = len(name) == 1 and unicodedata.category(name) in ("Cc", "Cf")
        return f"U+{ord(name):04X}" if is_hidden else name

    return "  ".join(f"{visible(name)} {count}" for name, count in counts.most_common()) or "none"


def log_spelling(phones: PhoneInventory, transcripts: list[str], normaliser: Normaliser) -> None:
    """Log the sounds and the dropped signs, each with its count."""
    sounds = Counter(dict(zip(phones.names, phones.counts[1:].tolist(), strict=True)))
    log.info("%d sounds: %s", len(sounds), _listed(sounds))
    dropped = _dropped_signs(transcripts, normaliser)
    remedy = "; a sign that --letters names is kept" if dropped else ""
    log.info("dropped signs: %s%s", _listed(dropped), remedy)
