"""A program written against the first release keeps working. release-1/ was recorded from commit ba74d94."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from support.examples import run_examples

import dmri

RELEASE = Path(__file__).parent / "release-1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
EXAMPLES = dict(page.split("\n", 1) for page in (RELEASE / "examples.md").read_text().split("\n## ")[1:])
# These are now None. Gradient delays are then corrected where they are found, which mends a wrong result; and a pattern
# still has 24 frames, unless a heart rate gives the count.
OPEN_DEFAULTS = {("dmri.reconstruct", "correct_delays"), ("dmri.pattern", "frames")}


@pytest.mark.parametrize(("name", "released"), INTERFACE["signatures"].items(), ids=INTERFACE["signatures"])
def test_every_call_still_binds_the_same_way(name, released):
    found = resolve_name(name)
    if released is None:
        return
    parameters = {key: value for key, value in inspect.signature(found).parameters.items() if key != "self"}
    by_position, _, by_name = (part.split() for part in released.partition("*"))
    places = [key for key, value in parameters.items() if value.kind is value.POSITIONAL_OR_KEYWORD]
    assert places[: len(by_position)] == [word.partition("=")[0] for word in by_position]
    for key, _, default in (word.partition("=") for word in by_position + by_name):
        parameter = parameters.pop(key)
        assert parameter.default is not parameter.empty or not default, key
        if default not in ("", "...") and (name, key) not in OPEN_DEFAULTS:
            assert repr(parameter.default) == default, key
    added = [value for value in parameters.values() if value.kind not in (value.VAR_KEYWORD, value.VAR_POSITIONAL)]
    assert all(value.default is not value.empty for value in added)


def test_a_pattern_has_the_released_frame_count():
    assert len(dmri.pattern().mask) == 24


@pytest.fixture(scope="module")
def returned_types(tmp_path_factory):
    """The classes that have no public name, by the name that they had."""
    folder, scan = tmp_path_factory.mktemp("release"), dmri.simulate("cine", shape=24, frames=4, coils=2, accel=2)
    series = dmri.reconstruct(scan, iterations=8)
    dmri.save(folder / "scan.h5", scan)
    (outcome,) = dmri.reconstruct_files(folder / "scan.h5", folder / "cine.h5", iterations=8)
    found = {"Run": series.runs[0], "Scores": dmri.compare(series, scan), "Pattern": dmri.pattern(), "Outcome": outcome}
    return {name: type(value) for name, value in found.items()}


@pytest.mark.parametrize(("name", "released"), INTERFACE["attributes"].items(), ids=INTERFACE["attributes"])
def test_every_attribute_is_still_there(name, released, returned_types):
    kind = returned_types.get(name) or resolve_name(name)
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    assert set(released.split()) <= fields | set(dir(kind))


@pytest.mark.parametrize(("command", "released"), INTERFACE["flags"].items(), ids=INTERFACE["flags"])
def test_every_flag_still_takes_what_it_took(command, released):
    parser = argparse.ArgumentParser()
    import_module(f"dmri.cli.{command}").add_arguments(parser)
    takes = {0: "", None: "=", "?": "=?"}
    flags = {flag + takes.get(action.nargs, "=*") for action in parser._actions for flag in action.option_strings}
    assert set(released.split()) <= flags


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_released_examples_still_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(EXAMPLES[page], page)
