"""The rules of docs/code-map.md, checked on the source."""

import ast
import re
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
ORDER = re.findall(r"^\| `dmri/(\w+)(?:/|\.py)` \|", (PROJECT / "docs/code-map.md").read_text(), re.MULTILINE)
SOURCES = sorted(path for path in (PROJECT / "dmri").rglob("*.py") if path.parent.name != "dmri" or path.stem[0] != "_")


def part_of(path):
    return path.relative_to(PROJECT / "dmri").parts[0].removesuffix(".py")


def imported(path):
    """Every module that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_map_lists_every_part():
    assert sorted(ORDER) == sorted({part_of(path) for path in SOURCES})


def test_imports_point_only_to_parts_listed_earlier():
    wrong = [
        f"{path.relative_to(PROJECT)} imports {name}"
        for path in SOURCES
        for name in imported(path)
        if name.partition(".")[0] == "dmri"
        and name.partition(".")[2].partition(".")[0] not in ORDER[: ORDER.index(part_of(path)) + 1]
    ]
    assert not wrong


def test_the_phantoms_know_nothing_of_dmri():
    names = [name for path in (PROJECT / "phantoms").glob("*.py") for name in imported(path)]
    assert names and not [name for name in names if name.partition(".")[0] == "dmri"]


@pytest.mark.parametrize("part", ["operators", "penalties", "solvers"])
def test_the_numerics_know_nothing_of_files_or_geometry(part):
    names = [name for path in SOURCES if part_of(path) == part for name in imported(path)]
    assert names and not [name for name in names if name.startswith(("dmri.records", "dmri.io", "h5py"))]
