"""Signs that references and a word table do not write, or do not number, words alike."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from kaldi_ext.text.normaliser import Normaliser

_LEAST_MISNAMED_IDS, _LEAST_MISNAMED_SHARE = 5, 0.1


def respellings(words: Iterable[str], vocabulary: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The vocabulary's spelling, as one word or several, of each word that it writes otherwise.

    A tag stays as it is: in a recipe, its own filter says what is scored.
    """
    missing = [word for word in words if word not in vocabulary]
    normaliser = Normaliser(vocabulary)
    readings = {word: tuple(normaliser.words(word)) for word in missing}
    return {word: new for word, new in readings.items() if new and not normaliser.oov_words(new)}


def misnamed_ids(pairs: Iterable[tuple[int, str]], names: Mapping[int, str]) -> dict[int, str]:
    """The word that each id really stands for, if `names` is evidently not the lattices' table.

    pairs: a recognised id, and the reference's word in the same place.
    A recogniser confuses words now and then. With a wrong table many ids are nearly always one
    other word, or all ids from some point on are, and by the same shift.
    """
    spoken_as: dict[int, Counter[str]] = defaultdict(Counter)
    for number, word in pairs:
        spoken_as[number][word] += 1
    id_of = {name: number for number, name in names.items()}
    usual = {}
    for number, words in spoken_as.items():
        word, count = words.most_common(1)[0]
        if word in id_of and count >= 2 and 2 * count > words.total():
            usual[number] = word
    misnamed = {number: word for number, word in usual.items() if word != names.get(number)}

    misnamed_count = sum(spoken_as[number][word] for number, word in misnamed.items())
    total = sum(words.total() for words in spoken_as.values())
    if len(misnamed) >= _LEAST_MISNAMED_IDS and misnamed_count > _LEAST_MISNAMED_SHARE * total:
        return misnamed
    last_right = max(usual.keys() - misnamed.keys(), default=0)
    tail = {number: word for number, word in misnamed.items() if number > last_right}
    shifts = {id_of[word] - number for number, word in tail.items()}
    return tail if len(tail) >= 2 and len(shifts) == 1 else {}
