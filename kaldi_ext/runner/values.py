"""The files in which values travel to jobs and back, and outlast an interruption.

A value is None, a bool, a number, a string, a path or an array; or a list, a tuple or a dict of
values; or one of this package's dataclasses or named tuples that holds values.

A file is a line of JSON, followed by the bytes of the arrays. Nothing is pickled.
"""

import dataclasses
import importlib
import json
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import to_json
from kaldi_ext.formats.streams import open_output
from kaldi_ext.options.base import Options

_PACKAGE = "kaldi_ext."
_PLAIN_TYPES = {type(None), bool, int, float, str}


def write_value(path: Path, value: object) -> None:
    arrays: list[Floats] = []
    header = json.dumps(_encode(value, arrays))
    with open_output(path) as stream:
        stream.write(f"{header}\n".encode())
        for array in arrays:
            stream.write(np.ascontiguousarray(array).reshape(-1).data)


def read_value(path: Path) -> Any:
    with open(path, "rb") as stream:
        try:
            return json.loads(stream.readline(), object_hook=lambda node: _decode(node, stream))
        except (ValueError, TypeError, KeyError, AttributeError, ImportError) as error:
            raise KaldiExtError(f"{path} is damaged, or is no file of a kaldi-ext run") from error


def _encode(value: Any, arrays: list[Floats]) -> Any:
    """A value as JSON holds it. Each object names its `kind`, and arrays join `arrays`."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"kind": "array", "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, Path):
        return {"kind": "path", "name": str(value)}
    if isinstance(value, dict):
        return {"kind": "dict", "items": [_encode_all(item, arrays) for item in value.items()]}
    if isinstance(value, list):
        return _encode_all(value, arrays)
    if type(value) is tuple:
        return {"kind": "tuple", "items": _encode_all(value, arrays)}
    record_class = _own_class(type(value))
    names = _field_names(record_class)
    fields = [getattr(value, name) for name in names]
    if isinstance(value, Options):
        fields = json.loads(to_json(fields))  # a caller may give a Path for a string
    class_name = f"{record_class.__module__}:{record_class.__name__}"
    return {"kind": "record", "class": class_name, "fields": _encode_all(fields, arrays)}


def _encode_all(values: list | tuple, arrays: list[Floats]) -> list | tuple:
    if set(map(type, values)) <= _PLAIN_TYPES:
        return values
    return [_encode(value, arrays) for value in values]


def _decode(node: dict[str, Any], stream: IO[bytes]) -> Any:
    """The value of a JSON object. Objects arrive in the order of their arrays, inner first."""
    if node["kind"] == "array":
        size = int(np.prod(node["shape"]))
        return np.fromfile(stream, node["dtype"], size).reshape(node["shape"])
    if node["kind"] == "path":
        return Path(node["name"])
    if node["kind"] == "dict":
        return dict(node["items"])
    if node["kind"] == "tuple":
        return tuple(node["items"])
    record_class = _class_named(node["class"])
    return record_class(**dict(zip(_field_names(record_class), node["fields"], strict=True)))


def _own_class(kind: type) -> type:
    """The class itself, or for a caller's subclass of the options, the one that it extends."""
    for base in kind.__mro__:
        if base.__module__.startswith(_PACKAGE):
            return base
    raise TypeError(f"{kind.__name__} is no value")


@cache
def _class_named(name: str) -> type:
    module, _, class_name = name.partition(":")
    if not module.startswith(_PACKAGE):
        raise ValueError(name)
    kind = getattr(importlib.import_module(module), class_name)
    if not isinstance(kind, type) or kind.__module__ != module:
        raise ValueError(name)
    return kind


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return kind._fields
    raise TypeError(f"{kind.__name__} is neither a dataclass nor a named tuple")
