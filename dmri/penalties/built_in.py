"""The penalties that come with dmri, by name."""

import pkgutil
from functools import cache
from importlib import import_module

from dmri import penalties
from dmri.penalties.terms import Term


@cache
def built_in_terms() -> dict[str, Term]:
    """The terms that the files of this folder hold. So a new penalty needs no entry anywhere else."""
    files = (import_module(f"{penalties.__name__}.{file.name}") for file in pkgutil.iter_modules(penalties.__path__))
    return {value.name: value for file in files for value in vars(file).values() if isinstance(value, Term)}
