"""Drafts in an ELAN file. Their record is a tier that depends on the transcript's tier."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from kaldi_ext.corpora.filling.xml_edits import XmlEditor
from kaldi_ext.corpora.readers import elan
from kaldi_ext.corpora.readers.drafts import RECORD_TYPE, overlapping, record_name
from kaldi_ext.corpora.readers.form import Annotation, AnnotationTier

_ONE_TO_ONE = "Symbolic_Association"
_NUMBERED_ID = re.compile(r"[a-z]*([0-9]{1,18})")
_NO_TIME = (0.0, 0.0)


class _Place(NamedTuple):
    """An annotation of a tier, or if `is_missing`, the nearest above it. span: in seconds."""

    element: Element
    span: tuple[float, float]
    is_missing: bool


class _ElanEditor(XmlEditor):
    """An ELAN file whose tiers can be given text."""

    def __init__(self, text: str, path: Path) -> None:
        super().__init__(text, path)
        self.tiers = self.root.findall("TIER")
        self.types = {x.get("LINGUISTIC_TYPE_ID"): x for x in self.root.iter("LINGUISTIC_TYPE")}
        self._slots = {x.get("TIME_SLOT_ID"): x for x in self.root.iter("TIME_SLOT")}
        self._times = elan.slot_times(self.root, path)
        self._slot_spans = elan.slot_spans(self.root)
        for by_id in self._times, self._slot_spans:
            by_id.pop("", None)  # nothing can refer to what has no id
        self._counter = self.root.find("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']")
        ids = [item.get("ANNOTATION_ID", "") for item in self.root.iter()]
        ids += [] if self._counter is None else [(self._counter.text or "").strip()]
        numbers = filter(None, map(_NUMBERED_ID.fullmatch, ids))
        self._last_id = max((int(match[1]) for match in numbers), default=0)

    def type_of(self, tier: Element) -> Mapping[str, str]:
        """The attributes of a tier's linguistic type."""
        kind = self.types.get(tier.get("LINGUISTIC_TYPE_REF"))
        return {} if kind is None else kind.attrib

    def _slots_of(self, item: Element) -> elan.SlotSpan:
        return self._slot_spans.get(item.get("ANNOTATION_ID", ""), elan.SlotSpan("", ""))

    def _span(self, item: Element) -> tuple[float, float]:
        start, end = map(self._times.get, self._slots_of(item))
        return _NO_TIME if start is None or end is None else (start, end)

    def ancestors(self, tier: Element) -> list[Element]:
        """The tiers that a tier depends on, from the top one down."""
        by_name = {other.get("TIER_ID", ""): other for other in self.tiers}
        line = [tier]
        while (name := line[0].get("PARENT_REF")) in by_name and by_name[name] not in line:
            line.insert(0, by_name[name])
        return line[:-1]

    def _childless(self, parents: list[_Place], own: list[Element]) -> list[_Place]:
        """The parents that none of these annotations refers to, begins with or overlaps."""
        referred = {item.get("ANNOTATION_REF", "") for item in own}
        aligned = [item for item in own if item.tag == "ALIGNABLE_ANNOTATION"]
        first_slots = {self._slots_of(item).start for item in aligned}
        timed = [Annotation(*span, "") for span in sorted(map(self._span, aligned))]
        return [
            parent
            for parent in parents
            if parent.element.get("ANNOTATION_ID") not in referred
            and self._slots_of(parent.element).start not in first_slots
            and not overlapping(timed, *parent.span)
        ]

    def places(self, tier: Element) -> list[_Place]:
        """A tier's annotations, and those that it lacks below its ancestors'.

        One has no time if a slot is unaligned, or if it is one of several parts of its parent.
        """
        places: list[_Place] = []
        for level in *self.ancestors(tier), tier:
            own = level.findall("ANNOTATION/*")
            missing = [x._replace(is_missing=True) for x in self._childless(places, own)]
            places = [*(_Place(item, self._span(item), False) for item in own), *missing]
        uses = Counter(place.span for place in places)
        return [x if uses[x.span] == 1 else x._replace(span=_NO_TIME) for x in places]

    def _copy_of_slot(self, name: str) -> str:
        """Add a time slot at the time of another, and return its id."""
        slot = self._slots[name]
        ids = (f"ts{number}" for number in count(len(self._slots) + 1))
        new_id = next(x for x in ids if x not in self._slots)
        copy = Element("TIME_SLOT", TIME_SLOT_ID=new_id, TIME_VALUE=slot.attrib["TIME_VALUE"])
        self._slots[new_id] = copy
        self.insert_after(slot, [copy])
        return new_id

    def _child(self, parent: Element, kind: Mapping[str, str], text: str) -> Element:
        """A new annotation that spans its parent, for a tier of this linguistic type."""
        self._last_id += 1
        holder = Element("ANNOTATION")
        item = SubElement(holder, "REF_ANNOTATION", ANNOTATION_ID=f"a{self._last_id}")
        if kind.get("CONSTRAINTS") in ("Time_Subdivision", "Included_In"):
            item.tag = "ALIGNABLE_ANNOTATION"
            is_free = kind["CONSTRAINTS"] == "Included_In"  # its ends can move on their own
            for number, slot in enumerate(self._slots_of(parent), 1):
                item.set(f"TIME_SLOT_REF{number}", self._copy_of_slot(slot) if is_free else slot)
        else:
            item.set("ANNOTATION_REF", parent.attrib["ANNOTATION_ID"])
        SubElement(item, "ANNOTATION_VALUE").text = text
        return holder

    def write(self, tier: Element, texts: Mapping[tuple[float, float], str]) -> None:
        """Give these spans of a tier their texts. New annotations join it in order of time."""
        holders = {item: holder for holder in tier for item in holder}
        following: dict[Element, list[Element]] = {}  # by the last old annotation before them
        previous = tier
        for item, span, is_missing in sorted(self.places(tier), key=lambda place: place.span):
            previous = holders.get(item, previous)
            if span not in texts:
                continue
            if is_missing:
                child = self._child(item, self.type_of(tier), texts[span])
                following.setdefault(previous, []).append(child)
            elif (value := item.find("ANNOTATION_VALUE")) is not None:
                self.set_text(value, texts[span])
            else:
                value = Element("ANNOTATION_VALUE")
                value.text = texts[span]
                self.insert_first(item, [value])
        for previous, children in following.items():
            insert = self.insert_first if previous is tier else self.insert_after
            insert(previous, children)
        if following and self._counter is not None:
            prefix = (self._counter.text or "").strip().rstrip("0123456789")
            self.set_text(self._counter, f"{prefix}{self._last_id}")

    def record_of(self, tier: Element) -> Element | None:
        wanted = tier.get("TIER_ID", ""), RECORD_TYPE
        records = (
            x for x in self.tiers if (x.get("PARENT_REF"), x.get("LINGUISTIC_TYPE_REF")) == wanted
        )
        return next(records, None)

    def add_record(self, tier: Element) -> None:
        """Add an empty record of a tier's drafts, and the declarations that it needs."""
        parent = tier.get("TIER_ID", "")
        name = record_name(parent)
        while any(other.get("TIER_ID") == name for other in self.tiers):
            name += "+"
        record = Element("TIER", LINGUISTIC_TYPE_REF=RECORD_TYPE, PARENT_REF=parent, TIER_ID=name)
        if participant := tier.get("PARTICIPANT"):
            record.set("PARTICIPANT", participant)
        self.insert_after(self.tiers[-1], [record])
        if RECORD_TYPE not in self.types:
            kind = Element("LINGUISTIC_TYPE", CONSTRAINTS=_ONE_TO_ONE, GRAPHIC_REFERENCES="false")
            kind.attrib |= {"LINGUISTIC_TYPE_ID": RECORD_TYPE, "TIME_ALIGNABLE": "false"}
            self.insert_after([*self.tiers, *self.types.values()][-1], [kind])
        if self.root.find(f"CONSTRAINT[@STEREOTYPE='{_ONE_TO_ONE}']") is None:
            earlier = "TIER", "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE", "CONSTRAINT"  # by the schema
            last = [element for element in self.root if element.tag in earlier][-1]
            about = {"DESCRIPTION": "One annotation for each parent", "STEREOTYPE": _ONE_TO_ONE}
            self.insert_after(last, [Element("CONSTRAINT", about)])


def tiers_of(text: str, path: Path) -> list[AnnotationTier]:
    """The tiers, with an empty annotation for each missing one. Untimed ones have no length."""
    editor = _ElanEditor(text, path)
    tiers = []
    for tier in editor.tiers:
        annotations = [
            Annotation(*span, "" if is_missing else item.findtext("ANNOTATION_VALUE") or "")
            for item, span, is_missing in editor.places(tier)
        ]
        vocabulary = editor.type_of(tier).get("CONTROLLED_VOCABULARY_REF", "")
        tiers.append(elan.tier_with(annotations, tier)._replace(vocabulary=vocabulary))
    return tiers


def fill(text: str, path: Path, number: int, drafts: Mapping[tuple[float, float], str]) -> str:
    """The file's text with drafts in the tier `number`, by their spans, and with their record.

    If a draft's parent is missing too, it is added with no text.
    """
    editor = _ElanEditor(text, path)
    for index in [editor.tiers.index(tier) for tier in editor.ancestors(editor.tiers[number])]:
        places = editor.places(editor.tiers[index])
        if missing := {x.span: "" for x in places if x.is_missing and x.span in drafts}:
            editor.write(editor.tiers[index], missing)
            editor = _ElanEditor(editor.edited(), path)
    editor.write(editor.tiers[number], drafts)
    if editor.record_of(editor.tiers[number]) is None:
        editor.add_record(editor.tiers[number])
    editor = _ElanEditor(editor.edited(), path)  # the record refers to the new annotations
    record = editor.record_of(editor.tiers[number])
    assert record is not None
    editor.write(record, drafts)
    return editor.edited()
