"""One declaration for each option, from which its keyword, flag, check, documentation and record follow."""

import inspect
import math
import os
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from dmri.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """What is known of one field of an `Options` class.

    Attributes:
        help: a phrase that suits both the keyword and the flag.
        metavar: stands for the value in the command's help. None makes the flag a switch.
        check: returns the value in its plain form, or raises ValueError with what to give instead.
        parse: turns the flag's text into a value. For a mapping it gives (name, value) pairs, and the flag may repeat.
        group: the heading in the command's help. None for an option that only scripts can give.
        bare: the value of a flag that is given without one.
    """

    help: str
    metavar: str | None = None
    check: Callable[[Any], Any] | None = None
    parse: Callable[[str], Any] = str
    group: str | None = None
    bare: object = None


def declare(default: Any, *description: Any, **more: Any) -> Any:
    """A field of an `Options` class, with the arguments of `Option`."""
    metadata = {"option": Option(*description, **more)}
    return (
        field(default_factory=dict, metadata=metadata) if default == {} else field(default=default, metadata=metadata)
    )


class Options:
    """The base of frozen dataclasses whose fields come from `declare`. Each value is checked on creation."""

    def __post_init__(self) -> None:
        for name, (default, declared) in self.declared().items():
            value = getattr(self, name)
            if declared.check and not (value is None and default is None):
                try:
                    object.__setattr__(self, name, declared.check(value))
                except InputError:
                    raise
                except ValueError as remedy:
                    shown = f"{value!r:.80}" if isinstance(value, str) else f"{value!s:.80}"
                    words = name.replace("_", " ") if declared.group else name  # to suit the flag too
                    raise InputError(f"{words} is {shown}; give {remedy}") from None

    @classmethod
    def declared(cls) -> dict[str, tuple[Any, Option]]:
        """The default and the declaration, by keyword."""
        return {
            item.name: ({} if item.default_factory is dict else item.default, item.metadata["option"])
            for item in fields(cls)  # type: ignore[arg-type]
            if "option" in item.metadata
        }

    @classmethod
    def take_from(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Remove this class's options from `keywords`, and return them."""
        return {name: keywords.pop(name) for name in cls.declared() if name in keywords}

    def record(self) -> dict[str, Any]:
        """Every option in values that JSON can hold. Arrays and functions are only named."""
        return {name: _plain(getattr(self, name)) for name in self.declared()}


def takes(*classes: type[Options]) -> Callable[[Function], Function]:
    """For a function with `**options`: show each option in its signature, and in its docstring at "{options}"."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        added, lines = [], []
        for kind in classes:
            for name, (default, declared) in kind.declared().items():
                if name not in signature.parameters:
                    shown, annotation = None if default == {} else default, kind.__annotations__[name]
                    added.append(
                        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=shown, annotation=annotation)
                    )
                    lines += textwrap.wrap(f"{name}: {declared.help}.", 108, subsequent_indent="    ")
        function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", "\n    ".join(lines))
        return function

    return decorate


def refuse_unknown(function: str, keywords: Mapping[str, Any]) -> None:
    """For what is left of a function's `**options` after `take_from`."""
    if keywords:
        raise TypeError(f"{function}() has no option {min(keywords)!r}; see help(dmri.{function})")


def number(least: float, most: float, remedy: str, *, whole: bool = False) -> Callable[[Any], Any]:
    """The check of a finite number within limits."""

    def check(value: object) -> float:
        if not isinstance(value, Real) or not (least <= float(value) <= most and math.isfinite(value)):
            raise ValueError(remedy)
        if whole and not float(value).is_integer():
            raise ValueError(remedy)
        return int(float(value)) if whole else float(value)

    return check


def count(least: int) -> Callable[[Any], Any]:
    return number(least, math.inf, f"a whole number of {least} or more", whole=True)


def one_of(*choices: object) -> Callable[[Any], Any]:
    def check(value: object) -> object:
        if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
            raise ValueError(f"one of {', '.join(map(str, choices))}")
        return value

    return check


def check_shape_pair(value: Any) -> tuple[int, int]:
    if np.shape(value) != (2,) or not all(isinstance(size, int | np.integer) and size >= 1 for size in value):
        raise ValueError("(ny, nx), both positive whole numbers")
    return int(value[0]), int(value[1])


def parse_shape(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]+)\s*(?:[,x]\s*([0-9]+)\s*)?", text)
    if match is None:
        raise InputError(f"{text!r} is not of the form NY,NX, such as 192,256")
    return int(match[1]), int(match[2] or match[1])


def parse_window(text: str) -> tuple[float, float]:
    try:
        return checked_window([float(word) for word in text.split(",")]) or (0, 0)
    except ValueError:
        raise InputError(f"{text!r} is not of the form BLACK,WHITE with BLACK the lower, such as 0,1.5") from None


def checked_window(window: Any) -> tuple[float, float] | None:
    """The values that a picture shows as black and as white."""
    if window is None:
        return None
    values = np.asarray(window)
    if (
        values.shape != (2,)
        or values.dtype.kind not in "iuf"
        or not (np.isfinite(values).all() and values[0] < values[1])
    ):
        raise InputError(f"the window is {window}; give (black, white) in the units of the images, the lower first")
    return float(values[0]), float(values[1])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return str(getattr(value, "__name__", type(value).__name__))
