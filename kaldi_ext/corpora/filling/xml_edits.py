"""Edits to the text of an XML file that leave the rest of it as it was, comments and layout too."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, indent, tostring
from xml.sax.saxutils import escape

from kaldi_ext.corpora.readers.elan import END_OFFSET, START_OFFSET, parse_xml

_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_LINE_START = re.compile(rb"(\r*\n[ \t]*|\r[ \t]*)?\Z")
_LONGEST_INDENT = 100


class XmlEditor:
    """A parsed XML text, and the edits that `edited` applies. New elements follow its layout."""

    def __init__(self, text: str, path: Path) -> None:
        body = text.lstrip("\ufeff \t\r\n")
        self.root = parse_xml(body, path)
        self._prefix = text.removesuffix(body)
        self._data = body.encode()
        self._edits: list[tuple[int, int, str]] = []
        self._indent = self._line_start(next(iter(self.root), self.root)).lstrip("\r\n")

    def _line_start(self, element: Element) -> str:
        """The line end and indentation before an element, or "" if it begins no line."""
        start = int(element.attrib[START_OFFSET])
        found = _LINE_START.search(self._data, max(start - _LONGEST_INDENT, 0), start)
        return found[0].decode() if found else ""

    def _start_tag_end(self, element: Element) -> int:
        tag = _START_TAG.match(self._data, int(element.attrib[START_OFFSET]))
        assert tag  # the parser has found it
        return tag.end()

    def _is_one_tag(self, element: Element) -> bool:
        return self._data.endswith(b"/>", 0, self._start_tag_end(element))

    def _end(self, element: Element) -> int:
        if self._is_one_tag(element):
            return self._start_tag_end(element)
        return self._data.index(b">", int(element.attrib[END_OFFSET])) + 1

    def _lines(self, new: list[Element], line_start: str) -> str:
        """The XML of new elements, each of whose lines begins with `line_start`."""
        for element in new:
            indent(element, self._indent)
        xml = "".join(f"\n{tostring(element, 'unicode')}" for element in new)
        return xml.replace("\n", line_start)

    def _open(self, element: Element, content: str) -> None:
        """Give content to an element that is one tag, as `<TIER/>`."""
        end = self._start_tag_end(element)
        start = end - len(" />" if self._data.endswith(b" />", 0, end) else "/>")
        self._edits.append((start, end, f">{content}</{element.tag}>"))

    def set_text(self, element: Element, text: str) -> None:
        if self._is_one_tag(element):
            self._open(element, escape(text))
        else:
            span = self._start_tag_end(element), int(element.attrib[END_OFFSET])
            self._edits.append((*span, escape(text)))

    def insert_after(self, sibling: Element, new: list[Element]) -> None:
        end = self._end(sibling)
        self._edits.append((end, end, self._lines(new, self._line_start(sibling))))

    def insert_first(self, parent: Element, new: list[Element]) -> None:
        """Insert elements before all of a parent's children. A parent can take one such edit."""
        line_start = self._line_start(parent)
        lines = self._lines(new, line_start + self._indent)
        if self._is_one_tag(parent):
            self._open(parent, lines + line_start)
        else:
            start = self._start_tag_end(parent)
            self._edits.append((start, start, lines))

    def edited(self) -> str:
        parts = [self._prefix]
        reached = 0
        for start, end, text in sorted(self._edits, key=lambda edit: edit[0]):
            parts += [self._data[reached:start].decode(), text]
            reached = end
        return "".join(parts) + self._data[reached:].decode()
