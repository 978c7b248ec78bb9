"""Flags made from the declarations of options, and the options read back from them."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.core.options import Options
from dmri.core.spelling import flag_for


def add_flags(parser: argparse.ArgumentParser, kind: type[Options], only: Collection[str] | None = None) -> None:
    """One flag for each option of `kind` that has a group, or for those in `only`."""
    groups: dict[str, Any] = {}
    for name, (default, declared) in kind.declared().items():
        if declared.group is None or (only is not None and name not in only):
            continue
        if declared.group not in groups:
            groups[declared.group] = parser.add_argument_group(declared.group)
        details: dict[str, Any] = {"dest": name, "default": None, "help": declared.help.replace("%", "%%")}
        if declared.metavar is None:
            details["action"] = "store_true" if default is False else argparse.BooleanOptionalAction
        else:
            details |= {"metavar": declared.metavar, "type": flag_type(declared.parse)}
            if default == {}:
                details["action"] = "extend"
            if declared.bare is not None:
                details |= {"nargs": "?", "const": declared.bare}
        groups[declared.group].add_argument(flag_for(name), **details)


def add_optional_outputs(parser: argparse.ArgumentParser, kinds: str) -> None:
    """Adds `outputs`, a list of paths that may be empty, for a command that also prints its result."""
    text = f"{kinds}; may be repeated"
    parser.add_argument(
        "-o", "--output", dest="outputs", action="append", default=[], type=Path, metavar="OUT", help=text
    )


def given_flags(arguments: argparse.Namespace, kind: type[Options]) -> dict[str, Any]:
    """The options of `kind` that the user gave, as keywords."""
    given = {}
    for name, (default, declared) in kind.declared().items():
        if declared.group and (value := getattr(arguments, name, None)) is not None:
            given[name] = dict(value) if default == {} else value
            if default == {} and len(given[name]) < len(set(value)):
                raise InputError(f"{flag_for(name)} gives one name two values; choose one")
    return given


def given_values(arguments: argparse.Namespace, names: Collection[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def flag_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """A `type` for argparse, which would otherwise hide the parser's own message."""

    def parsed(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    parsed.__name__ = parse.__name__
    return parsed
