"""Drafts in a TextGrid, long or short. Their record is a tier with the same intervals."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from kaldi_ext.corpora.readers.drafts import is_record, mark_drafts, record_name, recorded_tier
from kaldi_ext.corpora.readers.form import AnnotationTier
from kaldi_ext.corpora.readers.textgrid import GridTier, read_grid
from kaldi_ext.corpora.readers.trigraphs import praat_string


def tiers_of(text: str, path: Path) -> list[AnnotationTier]:
    return [item.tier for item in read_grid(text, path).tiers]


def _replaced(text: str, edits: Sequence[tuple[slice, str]], part: slice) -> str:
    """A part of the text, with other text in some places of it."""
    pieces = []
    reached = part.start
    for place, new in sorted(edits, key=lambda edit: edit[0].start):
        pieces += [text[reached : place.start], new]
        reached = place.stop
    return "".join(pieces) + text[reached : part.stop]


def _record(text: str, tier: GridTier, name: str, texts: Sequence[str]) -> str:
    """A copy of a tier's part of the file with another name and texts, and so in the same form."""
    places = [tier.name_place, *tier.text_places]
    edits = [*zip(places, map(praat_string, [name, *texts]), strict=True)]
    return _replaced(text, edits, tier.place)


def fill(text: str, path: Path, number: int, drafts: Mapping[tuple[float, float], str]) -> str:
    """The file's text with drafts in the tier `number`, by their spans, and with their record.

    A new record comes last, since Praat's scripts know tiers by their numbers.
    """
    grid = read_grid(text, path)
    tiers = [item.tier for item in grid.tiers]
    own = grid.tiers[number]
    edits = []
    recorded = []
    for item, place in zip(mark_drafts(tiers)[number].annotations, own.text_places, strict=True):
        if draft := drafts.get((item.start, item.end or 0.0)):
            edits.append((place, praat_string(draft)))
        recorded.append(draft or (item.text if item.is_draft else ""))
    record = _record(text, own, record_name(own.tier.name), recorded)
    old = [x for x in grid.tiers if is_record(x.tier) and recorded_tier(x.tier, tiers) == number]
    if old:
        edits.append((old[0].place, record))
    else:
        # What precedes the first tier is a line end, or in the long form `item [1]: class = `.
        before = text[grid.count_place.stop : grid.tiers[0].place.start] or " "
        lead = re.sub(r"(?s).*\[\s*\]:?[ \t]*", "", before).replace("[1]", f"[{len(tiers) + 1}]")
        end = grid.tiers[-1].place.stop
        edits += [(grid.count_place, str(len(tiers) + 1)), (slice(end, end), lead + record)]
    return _replaced(text, edits, slice(0, len(text)))
