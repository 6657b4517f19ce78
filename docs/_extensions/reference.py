"""Fill the reference pages with the commands and the options that the code declares."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import click
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from kaldi_ext.cli import commands
from kaldi_ext.cli.main import build_cli
from kaldi_ext.options.base import Options


def choices_sentence(choices: tuple[str, ...]) -> str:
    if not choices:
        return ""
    return f" One of {', '.join(f'`{choice}`' for choice in choices)}."


def option_row(option: click.Option) -> str:
    """A line of a Markdown table."""
    is_shown = option.show_default and option.default is not None
    default = f"`{option.default}`" if is_shown else ""
    meaning = re.sub(r"([<*_|])", r"\\\1", option.help or "")
    meaning += choices_sentence(getattr(option.type, "choices", ()))
    return f"| `{option.opts[0]}` | {default} | {meaning} |"


def command_section(command: click.Command) -> Iterator[str]:
    """Lines of Markdown."""
    pieces = command.collect_usage_pieces(click.Context(command))
    yield from (f"### {command.name}", "", str(command.help), "")
    yield from ("```text", " ".join(["kaldi-ext", str(command.name), *pieces]), "```", "")
    options = [option for option in command.params if isinstance(option, click.Option)]
    if options:
        yield from ("| option | default | meaning |", "| --- | --- | --- |")
        yield from map(option_row, options)
        yield ""


class Commands(SphinxDirective):
    """A section for each command of a list in `kaldi_ext.cli.commands`, given by its name."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        built = build_cli().commands
        listed = getattr(commands, self.arguments[0])
        lines = [line for command in listed for line in command_section(built[command.name])]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def list_options(app: Sphinx, kind: str, name: str, item: Any, _: Any, lines: list[str]) -> None:
    """Describe a class of options by its fields, whose help is also that of the flags."""
    if not (isinstance(item, type) and issubclass(item, Options)):
        return
    lines.clear()
    for field in dataclasses.fields(item):
        meaning = field.metadata["help"] + choices_sentence(field.metadata["choices"])
        lines += [f"* `{field.name}={field.default!r}`: {meaning}"]
    lines.append("")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("commands", Commands)
    app.connect("autodoc-process-docstring", list_options)
    return {"parallel_read_safe": True}
