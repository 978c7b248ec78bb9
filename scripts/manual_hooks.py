"""What MkDocs fills in: the README as the front page, every public name's docstring, and every flag's help."""

import argparse
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import dmri
import phantoms
from dmri.cli import COMMANDS

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


def public_names() -> str:
    """A directive of mkdocstrings for each."""
    sections = ["## Every public name"]
    for module in (dmri, phantoms):
        for name in module.__all__:
            if callable(value := getattr(module, name)) or inspect.ismodule(value):
                sections.append(f"::: {module.__name__}.{name}\n    options:\n      members: {members_of(value)}")
    return "\n\n".join(sections)


def members_of(value: object) -> list[str]:
    """Functions and properties. A record's fields stand in its own docstring."""
    members = vars(value).items() if inspect.isclass(value) or inspect.ismodule(value) else ()
    return [name for name, each in members if name[0] != "_" and (callable(each) or isinstance(each, property))]


def flags() -> str:
    """The help of each command, as a terminal shows it."""
    sections = []
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(f"dmri {name}", description=summary)
        import_module(f"dmri.cli.{name}").add_arguments(parser)
        sections.append(f"## dmri {name}\n\n```text\n{parser.format_help()}```")
    return "\n\n".join(sections)


def on_config(config: Any) -> None:
    """The menu is the README's table of pages."""
    rows = re.findall(r"^\| (\w[^|]*) \| (.*\]\(docs/.*) \|$", README.partition("## Manual")[2], re.MULTILINE)
    config.nav = ["index.md"] + [
        {heading: [{title: page} for title, page in re.findall(r"\[([^]]+)\]\(docs/([^)]+)\)", links)]}
        for heading, links in rows
    ]


def on_files(files: Any, config: Any) -> None:
    files.append(File.generated(config, "index.md", content=README.replace("](docs/", "](")))
    files.append(File.generated(config, "tables.css", content=".wy-table-responsive table td { white-space: normal }"))


def on_page_markdown(markdown: str, **_: Any) -> str:
    for mark, fill in {"<!-- every public name -->": public_names, "<!-- every flag -->": flags}.items():
        if mark in markdown:
            markdown = markdown.replace(mark, fill())
    return markdown
