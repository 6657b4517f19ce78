"""The `kaldi-ext` command."""

import atexit
import dataclasses
import gc
import importlib
import logging
import shlex
import sys
import typing
from collections.abc import Sequence
from typing import Any

import click
from click.core import ParameterSource

from kaldi_ext.cli.commands import RUN_JOB, STAGES, TOOLS, Command
from kaldi_ext.cli.terminal import prepare_streams, restart_if_ascii, show
from kaldi_ext.errors import describe
from kaldi_ext.options.base import is_repeatable

_TRACEBACK = "--traceback"


class _Handler(logging.Handler):
    """A log handler. Problems go to standard error, as does the progress of a tool."""

    def __init__(self, progress_to_stdout: bool) -> None:
        super().__init__()
        self._progress_to_stdout = progress_to_stdout
        self._warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        is_progress = record.levelno <= logging.INFO
        prefix = "" if is_progress else f"{record.levelname}: "
        stream = sys.stdout if is_progress and self._progress_to_stdout else sys.stderr
        text = prefix + record.getMessage()
        if text in self._warnings:
            return  # a stage that runs others would repeat itself
        if not is_progress:
            self._warnings.add(text)
        show(text, stream)


def _read_config(context: click.Context, _: click.Parameter, name: str | None) -> None:
    if not name:
        return
    from kaldi_ext.formats.text import read_options

    options = [p for p in context.command.params if isinstance(p, click.Option)]
    known = {option.name for option in options} - {"config"}
    repeatable = {option.name for option in options if option.multiple}
    defaults = {key.replace("-", "_"): value for key, value in read_options(name).items()}
    if unknown := sorted(defaults.keys() - known):
        # Kaldi's scripts share a config file, and each ignores the names that it lacks.
        ignored = f"{context.info_name} has no option {', '.join(unknown)}"
        show(f"WARNING: {name}: {ignored}, which is ignored", sys.stderr)
    context.default_map = {k: [v] if k in repeatable else v for k, v in defaults.items()}


def _option(spec: dataclasses.Field) -> click.Option:
    kind = (typing.get_args(spec.type) or (spec.type,))[0]
    choices = spec.metadata["choices"]
    default = str(spec.default).lower() if isinstance(spec.default, bool) else spec.default
    return click.Option(
        ["--" + spec.name.replace("_", "-")],
        type=click.Choice(choices) if choices else kind,
        metavar="true|false" if kind is bool else None,
        multiple=is_repeatable(spec),
        default=default,
        show_default=default not in ("", ()),
        help=spec.metadata["help"],
    )


def _argument(word: str) -> click.Argument:
    name, many = word.strip("[]."), word.endswith("...")
    return click.Argument(
        [name],
        nargs=-1 if many else 1,
        required=not word.startswith("["),
        metavar=word.replace(name, f"<{name}>"),
    )


def _build(command: Command) -> click.Command:
    arguments = [_argument(word) for word in command.positionals.split()]
    specs = dataclasses.fields(command.options) if command.options else ()  # type: ignore[arg-type]

    def run(**values: Any) -> None:
        from kaldi_ext.runner.stopping import sweep, unwinding_on_signals

        is_stage = command in STAGES
        logger = logging.getLogger("kaldi_ext")
        logger.handlers, logger.propagate = [_Handler(is_stage)], False
        logger.setLevel(logging.INFO)
        if is_stage:
            logger.info("%s", shlex.join(["kaldi-ext", *click.get_current_context().obj]))
        given = [values.pop(str(argument.name)) for argument in arguments]
        if command.options:
            source_of = click.get_current_context().get_parameter_source
            chosen = {n: v for n, v in values.items() if source_of(n) != ParameterSource.DEFAULT}
            given.append(command.options(**chosen))
        module, _, function = command.target.rpartition(".")
        sweep()
        with unwinding_on_signals():
            getattr(importlib.import_module(f"kaldi_ext.{module}"), function)(*given)

    config = click.Option(
        ["--config"],
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=_read_config,
        help="File of options. The command line overrides it.",
    )
    return click.Command(
        command.name,
        callback=run,
        params=[*arguments, *map(_option, specs), *([config] if specs else [])],
        help=f"{command.summary}\n\n{command.details}".strip(),
    )


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in ("Stages", STAGES), ("Tools", TOOLS):
            with formatter.section(title):
                formatter.write_dl([(command.name, command.summary) for command in commands])


def build_cli() -> click.Group:
    group = _Group(
        "kaldi-ext",
        [_build(command) for command in (*STAGES, *TOOLS, RUN_JOB)],
        help="Fewer word errors from a trained Kaldi system, with the same data.",
        epilog=f"With {_TRACEBACK} anywhere on the line, an error shows its traceback.",
        context_settings={
            "help_option_names": ["-h", "--help"],
            "max_content_width": 100,
            "token_normalize_func": lambda name: name.replace("_", "-"),
        },
    )
    return click.version_option(package_name="kaldi-ext")(group)


def _lacks_all_arguments(cli: click.Group, words: Sequence[str]) -> bool:
    """Whether the line is empty, or names only a command that needs arguments."""
    if len(words) != 1:
        return not words
    command = cli.commands.get(words[0].replace("_", "-"))
    return command is not None and any(parameter.required for parameter in command.params)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        restart_if_ascii()
        atexit.register(gc.freeze)  # or Python ends by searching numba's objects for garbage
    prepare_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = [word for word in words if word != _TRACEBACK]
        cli = build_cli()
        if _lacks_all_arguments(cli, arguments):
            cli.main([*arguments, "--help"], "kaldi-ext", standalone_mode=False)
            return 2
        cli.main(arguments, "kaldi-ext", standalone_mode=False, obj=words)
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        show(f"ERROR: {' '.join(error.format_message().split())}{hint}", sys.stderr)
        return 2
    except click.Abort:
        show("ERROR: interrupted", sys.stderr)
        return 130
    except Exception as error:
        if _TRACEBACK in words:
            raise
        show(f"ERROR: {describe(error)}", sys.stderr)
        return 1
    return 0
