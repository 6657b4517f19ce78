"""What every stage does around its own work, whether a command or a program calls it."""

import inspect
import shlex
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from kaldi_ext.options.base import option_names
from kaldi_ext.runner.resources import limited_processors
from kaldi_ext.runner.stage_log import recording_messages
from kaldi_ext.steps.given_tables import tables_as_rspecifiers

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def stage(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a stage of a function: it keeps to `options.nj` processors, and records its messages."""
    name = function.__name__

    @wraps(function)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = inspect.signature(function).bind(*args, **kwargs)
        with tables_as_rspecifiers(call.arguments.get("options")) as options:
            call.arguments["options"] = options
            heading = "# " + shlex.join(_command_line(name, call.arguments))
            with limited_processors(options and options.nj), recording_messages(name, heading):
                return function(*call.args, **call.kwargs)

    return run


def _command_line(name: str, arguments: Mapping[str, Any]) -> Iterator[str]:
    """The words of the command that does the same as a call."""
    yield from ("kaldi-ext", name.replace("_", "-"))
    if options := arguments["options"]:
        for option in filter(options.is_set, option_names(type(options))):
            for word in _words(getattr(options, option)):
                yield f"--{option.replace('_', '-')}={word}"
    for parameter, value in arguments.items():
        if parameter != "options":
            yield from _words(value)


def _words(value: object) -> list[str]:
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    return [str(value).lower() if isinstance(value, bool) else str(value)]
