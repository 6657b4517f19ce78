"""The record of a model's drafts in an ELAN file or a TextGrid.

The record is a tier that repeats each draft of a transcript tier, so every editor saves it. An
annotation is an uncorrected draft as long as its text is the one in the record.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

from kaldi_ext.corpora.readers.form import Annotation, AnnotationTier, one_line

RECORD_TYPE = "kaldi-ext draft"  # ELAN's linguistic type, and the end of the tier's name


def record_name(tier_name: str) -> str:
    return f"{tier_name} - {RECORD_TYPE}"


def is_record(tier: AnnotationTier) -> bool:
    return RECORD_TYPE in tier.name or tier.kind == RECORD_TYPE


def with_text(tier: AnnotationTier) -> list[Annotation]:
    """The annotations of a tier that are not empty, in order of time."""
    return sorted((x for x in tier.annotations if x.text.strip()), key=lambda x: x.start)


def overlapping(items: Sequence[Annotation], start: float, end: float) -> Sequence[Annotation]:
    """The annotations that overlap a span, of one tier's in order of time."""
    first = bisect_right(items, start, key=lambda item: item.end or 0.0)
    return items[first : bisect_left(items, end, key=lambda item: item.start)]


def _pieces_of(whole: Annotation, items: Sequence[Annotation]) -> list[Annotation]:
    """The several annotations within `whole` that together have its letters, or none."""
    end = whole.end or 0.0
    near = overlapping(items, whole.start, end)
    pieces = [x for x in near if whole.start < (x.start + (x.end or 0.0)) / 2 < end]
    letters = "".join(one_line(piece.text) for piece in pieces).replace(" ", "")
    return pieces if len(pieces) > 1 and letters == one_line(whole.text).replace(" ", "") else []


def _uncorrected(tier: AnnotationTier, record: AnnotationTier) -> set[Annotation]:
    """The annotations that still have their recorded text, though moved, merged or split."""
    items = with_text(tier)
    drafts = with_text(record)
    by_text: dict[str, list[Annotation]] = {}
    for item in items:
        by_text.setdefault(one_line(item.text), []).append(item)
    found = {item for item in items if _pieces_of(item, drafts)}
    for draft in drafts:
        same = by_text.get(one_line(draft.text), [])
        found.update(
            x for x in same if x.start < (draft.end or 0.0) and draft.start < (x.end or 0.0)
        )
        found.update(_pieces_of(draft, items))
    for first, second in pairwise(drafts):
        if first.text == second.text:  # ELAN gives the whole record to both halves of a split
            found.update(_pieces_of(first._replace(end=second.end), items))
    return found


def recorded_tier(record: AnnotationTier, tiers: Sequence[AnnotationTier]) -> int | None:
    """The index of the tier that a record is about. A renamed one is known by its drafts."""
    numbers = [number for number, tier in enumerate(tiers) if not is_record(tier)]
    named = [n for n in numbers if record.parent and tiers[n].name == record.parent] or [
        n for n in numbers if record_name(tiers[n].name) == record.name
    ]
    matches = {number: len(_uncorrected(tiers[number], record)) for number in named or numbers}
    candidates = named or [number for number in numbers if matches[number]]
    return max(candidates, key=matches.__getitem__, default=None)


def mark_drafts(tiers: Sequence[AnnotationTier]) -> list[AnnotationTier]:
    """The tiers with `is_draft` set. Records keep their places, and lose their annotations."""
    marked = [tier._replace(annotations=[]) if is_record(tier) else tier for tier in tiers]
    for record in filter(is_record, tiers):
        if (number := recorded_tier(record, tiers)) is not None:
            tier = marked[number]
            drafts = _uncorrected(tier, record)
            items = [x._replace(is_draft=True) if x in drafts else x for x in tier.annotations]
            marked[number] = tier._replace(annotations=items)
    return marked
