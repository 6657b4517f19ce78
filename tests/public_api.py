"""The public API and the command line of the kaldi_ext that is imported, as plain data.

To pin a release, run this file with it, and keep what it prints in data/api.
"""

import dataclasses
import inspect
import json
import typing

import click

import kaldi_ext as kx
from kaldi_ext.cli.main import build_cli


def parameters(function):
    """Each parameter's name, its kind, and the repr of its default or None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The parameters of each public method, and None for each other attribute."""
    names = {name for name in dir(kind) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    protocols = {"__add__", "__contains__", "__getitem__", "__iter__", "__len__"}
    found = {}
    for name in sorted(names | (protocols & vars(kind).keys())):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[name] = parameters(member) if is_method else None
    return found


def result_fields(function):
    """The fields, in order, of the record that a function returns, alone or in a list."""
    result = inspect.signature(function).return_annotation
    if typing.get_origin(result) is list:
        (result,) = typing.get_args(result)
    if dataclasses.is_dataclass(result):
        return [field.name for field in dataclasses.fields(result)]
    return list(getattr(result, "_fields", []))


def describe_name(value):
    if inspect.isfunction(value):
        return {"parameters": parameters(value), "result": result_fields(value)}
    if inspect.isclass(value) and not issubclass(value, Exception):
        return {"parameters": parameters(value), "members": members(value)}
    return {}


def describe_command(command):
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    options = [p for p in command.params if isinstance(p, click.Option)]
    return {
        "arguments": [[p.name, p.nargs, p.required] for p in arguments],
        "flags": {
            flag: {
                "type": p.type.name,
                "default": p.default if isinstance(p.default, str | int | float) else None,
                "choices": list(getattr(p.type, "choices", [])),
            }
            for p in options
            for flag in p.opts
        },
    }


def describe():
    group = build_cli()
    commands = {"kaldi-ext": group, **group.commands}
    return {
        "names": {name: describe_name(getattr(kx, name)) for name in kx.__all__},
        "commands": {name: describe_command(command) for name, command in commands.items()},
    }


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f'"{name}": {json.dumps(entry)}' for name, entry in section.items())
        + "\n}"
        for title, section in describe().items()
    ]
    print("{" + ",\n".join(sections) + "}")
