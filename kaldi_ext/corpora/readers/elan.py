"""ELAN's annotation files (`.eaf`)."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from kaldi_ext.corpora.readers.file_names import bare_name, folded, is_video, suffix_of
from kaldi_ext.corpora.readers.finding import path_parts
from kaldi_ext.corpora.readers.form import (
    Annotation,
    AnnotationTier,
    MediaLink,
    TimedText,
    TranscriptForm,
)
from kaldi_ext.corpora.readers.text_files import MAX_DEPTH
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.errors import KaldiExtError

# Attributes that no XML can have. The offsets are those of an element's two tags, in UTF-8.
_LINE = "line of the file"
START_OFFSET = "offset of the start tag"
END_OFFSET = "offset of the end tag"


class SlotSpan(NamedTuple):
    """The ids of two time slots."""

    start: str
    end: str


def parse_xml(text: str, path: Path) -> Element:
    """The XML tree. No entity can be declared, so none is expanded and no file is opened."""
    parser = expat.ParserCreate()
    builder = TreeBuilder()
    depth = 0

    def refuse(what: str) -> NoReturn:
        raise KaldiExtError(f"{path}:{parser.CurrentLineNumber}: {what}: save it again from ELAN")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            refuse(f"XML is nested more than {MAX_DEPTH} deep")
        place = {_LINE: str(parser.CurrentLineNumber), START_OFFSET: str(parser.CurrentByteIndex)}
        builder.start(tag, attributes | place)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag).set(END_OFFSET, str(parser.CurrentByteIndex))

    parser.StartDoctypeDeclHandler = lambda *_: refuse("a DOCTYPE and its entities are not read")
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(re.sub(r"^\s+(?=<\?xml)", "", text), True)
    except expat.ExpatError as error:
        refuse(f"broken XML ({expat.ErrorString(error.code)})")
    return builder.close()


def _milliseconds(element: Element, attribute: str, path: Path) -> float:
    """An attribute that holds milliseconds, in seconds."""
    try:
        return parse_seconds(element.get(attribute, "0") + "ms")
    except ValueError as error:
        place = f"{path}:{element.get(_LINE)}"
        raise KaldiExtError(f"{place}: {attribute} must be in milliseconds") from error


def slot_times(root: Element, path: Path) -> dict[str, float]:
    """The seconds of each time slot that is aligned."""
    return {
        slot.get("TIME_SLOT_ID", ""): _milliseconds(slot, "TIME_VALUE", path)
        for slot in root.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }


def slot_spans(root: Element) -> dict[str, SlotSpan]:
    """The time slots of each annotation. One that refers to another has that one's slots."""
    spans = {
        item.get("ANNOTATION_ID", ""): SlotSpan(
            item.get("TIME_SLOT_REF1", ""), item.get("TIME_SLOT_REF2", "")
        )
        for item in root.iter("ALIGNABLE_ANNOTATION")
    }
    children: dict[str, list[str]] = {}
    for item in root.iter("REF_ANNOTATION"):
        children.setdefault(item.get("ANNOTATION_REF", ""), []).append(
            item.get("ANNOTATION_ID", "")
        )
    waiting = list(spans)
    while waiting:
        parent = waiting.pop()
        for child in children.pop(parent, []):
            spans[child] = spans[parent]
            waiting.append(child)
    return spans


def _in_order(tier: Element) -> list[Element]:
    """A tier's annotations in order. The parts of a subdivision each name the one before."""
    items = [item for holder in tier.iter("ANNOTATION") for item in holder]
    ids = {item.get("ANNOTATION_ID") for item in items}
    following = {item.get("PREVIOUS_ANNOTATION"): item for item in items}
    ordered = []
    for first in items:
        item = first if first.get("PREVIOUS_ANNOTATION", "") not in ids else None
        while item is not None:
            ordered.append(item)
            item = following.pop(item.get("ANNOTATION_ID", ""), None)
    return list(dict.fromkeys([*ordered, *items]))


def _joined(tier: Element, spans: dict[str, SlotSpan]) -> dict[SlotSpan, list[str]]:
    """The words of each span: the parts of a subdivision without times share their parent's."""
    words: dict[SlotSpan, list[str]] = {}
    for item in _in_order(tier):
        span = spans.get(item.get("ANNOTATION_ID", ""), SlotSpan("", ""))
        words.setdefault(span, []).append(item.findtext("ANNOTATION_VALUE") or "")
    return words


def _annotations(words: dict[SlotSpan, list[str]], times: dict[str, float]) -> Iterator[Annotation]:
    """Timed annotations. Two that meet at an untimed slot join; untimed ones get no length."""
    starting_at = {span.start: span for span in words if span.start not in times}
    unplaced = dict(words)
    for first in words:
        if first.start not in times:
            continue
        chain = [first]
        while chain[-1].end not in times and chain[-1].end in starting_at:
            chain.append(starting_at.pop(chain[-1].end))
        if chain[-1].end in times:
            text = " ".join(word for span in chain for word in unplaced.pop(span))
            yield Annotation(times[first.start], times[chain[-1].end], text)
    yield from (Annotation(0.0, 0.0, " ".join(texts)) for texts in unplaced.values())


def tier_with(annotations: list[Annotation], tier: Element) -> AnnotationTier:
    """The tier that a TIER element describes, with these annotations."""
    about = (tier.get(key, "") for key in ("LINGUISTIC_TYPE_REF", "PARTICIPANT", "PARENT_REF"))
    return AnnotationTier(tier.get("TIER_ID", ""), annotations, *about)


def parse(text: str, path: Path) -> TimedText:
    root = parse_xml(text, path)
    if root.tag != "ANNOTATION_DOCUMENT":
        raise KaldiExtError(f"{path}:1: not an ELAN file, which begins with ANNOTATION_DOCUMENT")
    media = sorted(
        root.iter("MEDIA_DESCRIPTOR"), key=lambda item: "audio" not in item.get("MIME_TYPE", "")
    )
    times = slot_times(root, path)
    spans = slot_spans(root)
    tiers = [tier_with([*_annotations(_joined(x, spans), times)], x) for x in root.iter("TIER")]
    links = [
        MediaLink(place, _milliseconds(item, "TIME_ORIGIN", path))
        for item in media
        for key in ("RELATIVE_MEDIA_URL", "MEDIA_URL")
        if (place := item.get(key))
    ]
    return TimedText(tiers=tiers, media=links)


def _likeness(link: MediaLink, recording: Path) -> tuple[bool, ...]:
    """How well a link fits a recording, which may have been moved, converted or renamed."""
    linked = Path(*path_parts(link.place))
    return (
        bare_name(linked.name) == bare_name(recording.name),
        suffix_of(linked.name) == suffix_of(recording.name),
        is_video(linked) == is_video(recording),
        folded(linked.parent.name) == folded(recording.absolute().parent.name),
    )


def in_time_of(recording: Path, timed: TimedText, path: Path) -> TimedText:
    """The transcript `path`, with its times counted from the start of this recording.

    Each recording that ELAN links may have begun at another time.
    """
    if not any(link.origin for link in timed.media):
        return timed
    best = max(_likeness(link, recording) for link in timed.media)
    origin, *others = {link.origin for link in timed.media if _likeness(link, recording) == best}
    if others:
        raise KaldiExtError(
            f"{path} links recordings with different offsets, and {recording.name} could be any"
            " of them: link it in ELAN"
        )
    shifted = [
        item._replace(start=round(origin + item.start, 6), end=round(origin + (item.end or 0), 6))
        for item in timed.annotations
    ]
    return timed._replace(annotations=shifted)


FORM = TranscriptForm((".eaf",), parse, has_tiers=True)
