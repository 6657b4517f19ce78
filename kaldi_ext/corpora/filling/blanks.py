"""The blanks of an ELAN file or a TextGrid: the annotations that a model should draft.

Every empty annotation of ELAN's is one. Praat's pauses are empty intervals too, so a TextGrid's
blanks are in doubt until the model has heard them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kaldi_ext.corpora.readers.drafts import overlapping, with_text
from kaldi_ext.corpora.readers.form import Annotation, AnnotationTier
from kaldi_ext.corpora.readers.tiers import other_voices, speaker_of_tier
from kaldi_ext.corpora.transcript import TimedWord

LONGEST_INTERVAL = 30.0  # seconds. A longer empty one is a pause, or has not been cut yet
_LEAST_SPOKEN = 0.2  # the share of an utterance's interval that its words take
_SAME_SECONDS = 0.02  # between two tiers' boundaries


class Blank(NamedTuple):
    """An empty annotation or an uncorrected draft.

    tier: its index in the file.  may_be_pause: nothing in the file says that it is an utterance.
    is_unlabelled: a tier that labels the utterances has no label for it.
    """

    tier: int
    item: Annotation
    may_be_pause: bool = False
    is_unlabelled: bool = False

    @property
    def span(self) -> tuple[float, float]:
        return self.item.start, self.item.end or 0.0

    @property
    def seconds(self) -> float:
        return self.span[1] - self.span[0]


def _is_among(item: Annotation, others: Sequence[Annotation]) -> bool:
    """Whether one of another tier's annotations has the same boundaries."""
    end = item.end or 0.0
    return any(
        max(abs(other.start - item.start), abs((other.end or 0.0) - end)) <= _SAME_SECONDS
        for other in overlapping(others, item.start, end)
    )


def _marked_intervals(tiers: Sequence[AnnotationTier], number: int) -> set[Annotation]:
    """The empty intervals that a tier of references or translations shows to be utterances.

    Such a tier labels all the intervals that have text but not the pauses, and is about no other
    speaker.
    """
    own = tiers[number]
    voices = other_voices(tiers, number)
    marked: set[Annotation] = set()
    for index, other in enumerate(tiers):
        labels = with_text(other)
        is_own = set(voices) <= {index} or speaker_of_tier(other) == speaker_of_tier(own)
        labelled = {item for item in own.annotations if _is_among(item, labels)}
        if is_own and labelled.issuperset(with_text(own)) and len(labelled) < len(own.annotations):
            marked |= labelled
    return {item for item in marked if not item.text.strip()}


def blanks_of(tiers: Sequence[AnnotationTier], number: int, has_pauses: bool) -> list[Blank]:
    """The blanks of a tier. has_pauses: it is a TextGrid's, whose intervals leave no gaps."""
    marked = _marked_intervals(tiers, number) if has_pauses else set()
    blanks = []
    for item in tiers[number].annotations:
        if item.is_draft or item in marked:
            blanks.append(Blank(number, item))
        elif not item.text.strip():
            blanks.append(Blank(number, item, may_be_pause=has_pauses, is_unlabelled=bool(marked)))
    return blanks


class IntervalVerdicts(NamedTuple):
    """The empty intervals that are pauses, and those that could be either of two speakers'."""

    pauses: set[Blank]
    shared: set[Blank]


def judge_intervals(
    tiers: Sequence[AnnotationTier], heard: Mapping[Blank, Sequence[TimedWord]]
) -> IntervalVerdicts:
    """Tell a TextGrid's pauses from its utterances by the words that were heard in them.

    One speaker's pause holds another's speech. So a word does not count if it overlaps another
    speaker's interval that has text, or is empty and shorter.
    """
    filled = {blank.tier for blank in heard}
    voices = {number: other_voices(tiers, number) for number in filled}
    verdicts = IntervalVerdicts(set(), set())
    for blank in sorted((x for x in heard if x.may_be_pause), key=lambda x: x.seconds):
        words = heard[blank]
        is_shared = False
        for number in voices[blank.tier]:
            for item in overlapping(tiers[number].annotations, *blank.span):
                other = Blank(number, item, may_be_pause=True)
                is_twin = _is_among(blank.item, [item])
                is_shorter = other.seconds < blank.seconds and not is_twin
                if item.text.strip() or (is_shorter and other not in verdicts.pauses):
                    start, end = other.span
                    words = [x for x in words if x.end <= start or end <= x.start]
                is_shared |= is_twin and other in heard
        if sum(word.end - word.start for word in words) < _LEAST_SPOKEN * blank.seconds:
            verdicts.pauses.add(blank)
        elif is_shared:
            verdicts.shared.add(blank)
    return verdicts
