"""What MkDocs fills into the reference: every public name from its docstring, and every flag from the parser."""

import argparse
from importlib import import_module
from typing import Any

import dmri
import phantoms
from dmri.cli import COMMANDS


def public_names() -> str:
    """A directive of mkdocstrings for each."""
    modules = (dmri, phantoms)
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__ if not name.startswith("_")]
    return "\n\n".join(f"::: {name}" for name in names)


def flags() -> str:
    """The help of each command, as a terminal shows it."""
    sections = []
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(f"dmri {name}", description=summary)
        import_module(f"dmri.cli.{name}").add_arguments(parser)
        sections.append(f"## dmri {name}\n\n```text\n{parser.format_help()}```")
    return "\n\n".join(sections)


def on_page_markdown(markdown: str, **_: Any) -> str:
    for mark, fill in {"<!-- every public name -->": public_names, "<!-- every flag -->": flags}.items():
        if mark in markdown:
            markdown = markdown.replace(mark, fill())
    return markdown
