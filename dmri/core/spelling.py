"""Naming an option in a message: `overwrite=True` to a script, and `--force` to the command line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_IRREGULAR_FLAGS = {"overwrite": "force", "weights": "weight", "client": "scheduler", "outputs": "output"}
_NO_VALUE = object()

# None in a script. On the command line, the start of each flag, as in "--" or "--reference-".
flag_prefix: ContextVar[str | None] = ContextVar("flag_prefix", default=None)


@contextmanager
def spelling(prefix: str | None) -> Iterator[None]:
    """Inside the block, `option` gives flags that start with `prefix`, or for None keywords."""
    token = flag_prefix.set(prefix)
    try:
        yield
    finally:
        flag_prefix.reset(token)


def flag_for(keyword: str, prefix: str = "--") -> str:
    return prefix + _IRREGULAR_FLAGS.get(keyword, keyword).replace("_", "-")


def option(keyword: str, value: object = _NO_VALUE) -> str:
    """An option as the user would type it. Text in capitals, such as "N", stands for a value of their choice."""
    prefix = flag_prefix.get()
    if prefix is None:
        return f"{keyword}=" if value is _NO_VALUE else f"{keyword}={_as_python(value)}"
    if value is _NO_VALUE or isinstance(value, bool):
        return flag_for(keyword, f"{prefix}no-" if value is False else prefix)
    return f"{flag_for(keyword, prefix)} {_as_word(value)}"


def either(script: str, command: str) -> str:
    """For a remedy that is more than an option, such as `dmri.load_images` against `dmri export`."""
    return script if flag_prefix.get() is None else command


def _as_python(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_python(name)}: {_as_python(item)}" for name, item in value.items()) + "}"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(_as_python, value)) + ")"
    return f'"{value}"' if isinstance(value, str) and not value.isupper() else str(value)


def _as_word(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={item}" for name, item in value.items())
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
