"""ELAN's annotation files, in the format EAF 3.0, linked to their recording."""

import mimetypes
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord, relative_place
from kaldi_ext.corpora.writers.cues import Cue, is_plain_text
from kaldi_ext.corpora.writers.tiers import speaker_tiers

_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
_UTTERANCES = "transcript"  # the linguistic types
_WORDS = "words"
_PHONES = "phones"
_WITHIN_PARENT = "Included_In"


def _media_type(audio: Path) -> str:
    """A file's MIME type. ELAN draws a waveform for this name of WAV, and ignores subtypes."""
    if audio.suffix.lower() == ".wav":
        return "audio/x-wav"
    kind = mimetypes.guess_type(f"media{audio.suffix}")[0] or ""
    return kind if kind.startswith("video/") else "audio/*"


def _link_media(header: Element, audio: Path, folder: Path) -> None:
    """Link the recording. ELAN's URLs have no percent signs for spaces and other letters."""
    path = audio.resolve().as_posix()
    url = f"file:{path}" if path.startswith("//") else f"file:///{path.lstrip('/')}"
    if not is_plain_text(url):
        url = audio.resolve().as_uri()
    media = SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=url, MIME_TYPE=_media_type(audio))
    place = relative_place(audio, folder)
    if place and is_plain_text(place):
        media.set("RELATIVE_MEDIA_URL", place if place.startswith("../") else f"./{place}")


def _annotate(tier: Element, items: Sequence[Cue | TimedWord], times: list[float]) -> None:
    """Add annotations to a tier. Each gets two slots in `times`, so that it can move alone."""
    for item in items:
        times += [item.start, item.end]
        annotation = SubElement(
            SubElement(tier, "ANNOTATION"),
            "ALIGNABLE_ANNOTATION",
            ANNOTATION_ID=f"a{len(times) // 2}",
            TIME_SLOT_REF1=f"ts{len(times) - 1}",
            TIME_SLOT_REF2=f"ts{len(times)}",
        )
        SubElement(annotation, "ANNOTATION_VALUE").text = item.text


def _declare_types(root: Element) -> None:
    for name in dict.fromkeys(tier.attrib["LINGUISTIC_TYPE_REF"] for tier in root.findall("TIER")):
        constraint = {} if name == _UTTERANCES else {"CONSTRAINTS": _WITHIN_PARENT}
        about = {"LINGUISTIC_TYPE_ID": name, "TIME_ALIGNABLE": "true", **constraint}
        SubElement(root, "LINGUISTIC_TYPE", about, GRAPHIC_REFERENCES="false")
    description = "Annotations within the time of their parent, with gaps allowed"
    SubElement(root, "CONSTRAINT", STEREOTYPE=_WITHIN_PARENT, DESCRIPTION=description)


def compose(transcript: TimedTranscript, folder: Path) -> str:
    date = datetime.now().astimezone().isoformat(timespec="seconds")
    about = {"AUTHOR": "kaldi-ext", "DATE": date, "FORMAT": "3.0", "VERSION": "3.0"}
    root = Element("ANNOTATION_DOCUMENT", about | _SCHEMA)
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if transcript.audio:
        _link_media(header, transcript.audio, folder)
    time_order = SubElement(root, "TIME_ORDER")
    times: list[float] = []
    for tier in speaker_tiers(transcript):
        speaker = {"PARTICIPANT": tier.speaker} if tier.speaker else {}
        upper = SubElement(
            root, "TIER", speaker, TIER_ID=tier.name, LINGUISTIC_TYPE_REF=_UTTERANCES
        )
        _annotate(upper, tier.cues, times)
        lower = SubElement(root, "TIER", speaker, TIER_ID=tier.words_name, PARENT_REF=tier.name)
        lower.set("LINGUISTIC_TYPE_REF", _WORDS)
        _annotate(lower, tier.words, times)
        if tier.phones_name:
            place = {"TIER_ID": tier.phones_name, "PARENT_REF": tier.words_name}
            lowest = SubElement(root, "TIER", speaker | place, LINGUISTIC_TYPE_REF=_PHONES)
            _annotate(lowest, tier.phones, times)
    for number, seconds in sorted(enumerate(times, 1), key=lambda slot: slot[1]):
        milliseconds = str(round(1000 * seconds))
        SubElement(time_order, "TIME_SLOT", TIME_SLOT_ID=f"ts{number}", TIME_VALUE=milliseconds)
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(times) // 2)
    _declare_types(root)
    indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'
