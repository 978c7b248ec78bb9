"""What MkDocs fills in: the README as the front page, every public name's docstring, and every flag's help."""

import argparse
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
    modules = (dmri, phantoms)
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__ if not name.startswith("_")]
    return "## Every public name\n\n" + "\n\n".join(f"::: {name}" for name in names)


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


def on_page_markdown(markdown: str, **_: Any) -> str:
    for mark, fill in {"<!-- every public name -->": public_names, "<!-- every flag -->": flags}.items():
        if mark in markdown:
            markdown = markdown.replace(mark, fill())
    return markdown
