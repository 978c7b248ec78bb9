"""`dmri info`: what was understood of a file."""

import argparse
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dmri.cli import printable
from dmri.cli.flags import add_flags, given_flags
from dmri.io.options import ReadOptions
from dmri.io.summary import summarise
from dmri.records import Geometry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="a k-space file, a result or an image series")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_flags(parser, ReadOptions)


def run(arguments: argparse.Namespace) -> int:
    facts = summarise(arguments.input, ReadOptions(**given_flags(arguments, ReadOptions)))
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return 0
    rows = [(printable(label), printable(text)) for label, text in _rows(facts)]
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        print(f"{label:{width}}  {text}")
    return 0


def _rows(facts: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "file", facts["file"]
    yield "format", f"{facts['format']} ({facts['content']})"
    yield "images", "{} x {} pixels (y, x)".format(*facts["image_shape"])
    yield "partitions" if facts.get("volume") else "slices", str(facts["slices"])
    yield "frames", str(facts["frames"])
    if facts["content"] == "k-space":
        yield "coils", str(facts["coils"])
        grid = "Cartesian, {} x {} (y, x)" if facts["cartesian"] else "non-Cartesian, {} spokes a frame of {} samples"
        acceleration = f", acceleration {facts['acceleration']:.3g}" if facts["acceleration"] else ""
        yield "sampling", grid.format(*facts["kspace_shape"]) + acceleration
    yield "geometry", Geometry(**facts["geometry"]).describe()
    for name, values in facts.get("counters", {}).items():
        yield name, f"{_text(values)}; choose one with --select {name}=N"
    for name, value in facts["details"].items():
        yield name.replace("_", " "), _text(value)
    for note in facts["notes"]:
        yield "note", note


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {_text(item)}" for name, item in value.items()) or "none"
    return ", ".join(map(_text, value)) if isinstance(value, list | tuple) else str(value)
