"""What MkDocs fills in: the README as the front page, every public name's docstring, and every flag's help."""

import argparse
import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import dmri
import phantoms
from dmri.cli import COMMANDS

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
API_PAGE = (Path(__file__).parents[1] / "docs/reference/python-api.md").read_text("utf-8")
# Users get these from functions and never import them, so their modules are not public and are not shown.
RETURNED = {
    "Run": "dmri.records.series",
    "Verdict": "dmri.records.verdict",
    "Fit": "dmri.records.verdict",
    "Note": "dmri.core.notes",
    "FrameAxis": "dmri.core.frames",
    "Iterate": "dmri.recon.steering",
    "Scores": "dmri.scoring",
    "Pattern": "dmri.sampling.analysis",
    "Sweep": "dmri.study.sweep_results",
    "Outcome": "dmri.study.jobs",
}


def listed_members() -> dict[str, list[str]]:
    """By class, the methods and properties that the table of classes on the API page makes public."""
    table = API_PAGE.partition("## Classes")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `([\w.]+)` \|.*\|(.*)\|$", table, re.MULTILINE)
    return {name: re.findall(r"`(\w+)`", members) for name, members in rows}


def public_names() -> str:
    """A directive of mkdocstrings for each. A class shows only its listed members, so a new method stays internal."""
    members = listed_members() | {"dmri.plot": dmri.plot.__all__}
    sections = ["## Every public name"]
    for module in (dmri, phantoms):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value) or inspect.ismodule(value):
                is_record = dataclasses.is_dataclass(value)  # an operator's attributes are internal
                sections.append(directive(path, members=members.get(path, []), show_docstring_attributes=is_record))
            elif callable(value) and value.__module__ == path:  # the name alone would find the module
                sections.append(directive(f"{path}.{name}", show_root_full_path=False))
            elif callable(value):
                sections.append(directive(path))
    sections += ["## What functions return", unnamed("Scan and Series alike", "dmri.records.description.Description")]
    sections += [unnamed(name, f"{home}.{name}", *members[name]) for name, home in RETURNED.items()]
    return "\n\n".join(sections)


def directive(path: str, **options: object) -> str:
    return f"::: {path}\n    options: {json.dumps(options)}"


def unnamed(heading: str, path: str, *members: str) -> str:
    """A class under a heading of our own, which keeps its module out of sight."""
    hidden = {"show_root_heading": False, "show_root_toc_entry": False, "heading_level": 4}
    return f"### {heading}\n\n{directive(path, members=members, **hidden)}"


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
