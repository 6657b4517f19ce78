"""Classes of options: how a field is declared, checked and handed on."""

import math
import os
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Self, TypeVar, dataclass_transform

from kaldi_ext.errors import KaldiExtError

Value = TypeVar("Value", int, float, str)


class _Default:
    """A default that can be told from the same value given by the user."""


class _DefaultInt(int, _Default):
    pass


class _DefaultFloat(float, _Default):
    pass


class _DefaultStr(str, _Default):
    pass


def unless_given(default: Value) -> Value:
    """Mark a default that the inputs or other options can replace."""
    marked: Any = {int: _DefaultInt, float: _DefaultFloat, str: _DefaultStr}[type(default)]
    return marked(default)


def option(
    default: Any,
    text: str,
    low: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    return field(
        default=default, metadata={"help": text, "low": low, "high": high, "choices": choices}
    )


def is_repeatable(spec: Field) -> bool:
    """Whether an option may be repeated. It is then a `tuple[str, ...]` of all its values."""
    return isinstance(spec.default, tuple)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Options:
    """The base of all options. A subclass is a frozen dataclass, checked when it is made."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for spec in fields(self):  # type: ignore[arg-type]
            value = getattr(self, spec.name)
            flag = "--" + spec.name.replace("_", "-")
            low, high, choices = (spec.metadata[name] for name in ("low", "high", "choices"))
            if value is None:
                continue
            if is_repeatable(spec):  # a caller may give a list, or a single name
                values = [value] if isinstance(value, str | os.PathLike) else value
                object.__setattr__(self, spec.name, tuple(map(os.fspath, values)))
                continue
            if choices and value not in choices:
                raise KaldiExtError(f"{flag} is {value!r}, and must be one of {', '.join(choices)}")
            if isinstance(value, float) and not math.isfinite(value):
                raise KaldiExtError(f"{flag} is {value}, and must be a finite number")
            if low is not None and value < low:
                raise KaldiExtError(f"{flag} is {value}, and must be at least {low}")
            if high is not None and value > high:
                raise KaldiExtError(f"{flag} is {value}, and must be at most {high}")

    def is_set(self, name: str) -> bool:
        """Whether the option has another value than its default, or is known to be given."""
        value = getattr(self, name)
        default = getattr(type(self), name)
        if isinstance(default, _Default):
            return not isinstance(value, _Default)
        return value != default

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy with other defaults for the unset options that `unless_given` marks."""
        unset = {name: value for name, value in defaults.items() if not self.is_set(name)}
        marked = {name: unless_given(value) for name, value in unset.items()}
        return replace(self, **marked)  # type: ignore[type-var]


def option_names(kind: type[Options]) -> list[str]:
    return [spec.name for spec in fields(kind)]  # type: ignore[arg-type]


def options_of(options: Options, *groups: type[Options]) -> dict[str, Any]:
    """The values of some groups of the options, to hand on to another stage."""
    return {name: getattr(options, name) for group in groups for name in option_names(group)}
