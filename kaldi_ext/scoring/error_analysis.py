"""Where a system's errors lie: in which words, speakers and utterances."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from kaldi_ext.scoring.verdict import Scorecard
from kaldi_ext.scoring.wer import WordErrors

_NUM_UTTERANCES = 20
_NUM_WORST_SPEAKERS = 5


def confusions(card: Scorecard) -> dict[str, Counter[str]]:
    """The other words that each spoken word became, most missed first. Either may be `GAP`."""
    became: dict[str, Counter[str]] = defaultdict(Counter)
    for (spoken, heard), count in card.pairs.items():
        if heard != spoken:
            became[spoken][heard] += count
    return dict(sorted(became.items(), key=lambda item: -item[1].total()))


def errors_by_speaker(card: Scorecard, speakers: Mapping[str, str]) -> dict[str, WordErrors]:
    """Each speaker's errors, most first. An utterance that `speakers` lacks is its own speaker."""
    totals: dict[str, WordErrors] = defaultdict(WordErrors)
    for name, errors in card.errors.items():
        totals[speakers.get(name, name)] += errors
    return dict(sorted(totals.items(), key=lambda item: -item[1].errors))


def worst_utterances(card: Scorecard, speakers: Mapping[str, str]) -> list[str]:
    """The utterances with most errors. Each of the worst speakers has one among them."""
    wrong = [name for name, count in card.errors.items() if count.errors]
    wrong.sort(key=lambda name: (-card.errors[name].errors, -card.errors[name].rate))
    worst_of = {speakers[name]: name for name in reversed(wrong)}
    worst_speakers = list(errors_by_speaker(card, speakers))[:_NUM_WORST_SPEAKERS]
    sure = [worst_of[speaker] for speaker in worst_speakers if speaker in worst_of]
    chosen = list(dict.fromkeys([*sure, *wrong]))[:_NUM_UTTERANCES]
    return [name for name in wrong if name in chosen]


def disputed_utterances(cards: Sequence[Scorecard]) -> list[str]:
    """The utterances on which the systems' numbers of errors differ most."""

    def spread(name: str) -> int:
        counts = [card.errors[name].errors for card in cards]
        return max(counts) - min(counts)

    return sorted(cards[0].errors, key=spread, reverse=True)[:_NUM_UTTERANCES]
