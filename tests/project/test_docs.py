"""The manual's examples run as they are written, and its links lead somewhere."""

import re
import runpy
import shutil
from pathlib import Path
from pkgutil import resolve_name

import pytest
from support.examples import examples, run_examples

import dmri

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    if page.name == "bart.md" and not shutil.which("bart"):
        pytest.skip("needs bart")
    monkeypatch.chdir(tmp_path)
    run_examples(page.read_text("utf-8"), str(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / (target or page.name)
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", dmri.__all__)
def test_every_public_name_loads_and_is_in_the_manual(name):
    assert getattr(dmri, name)
    assert f"dmri.{name}" in (ROOT / "docs/reference/python-api.md").read_text("utf-8")


def test_the_generated_reference_shows_the_listed_members_and_no_others():
    pytest.importorskip("mkdocs")
    hooks = runpy.run_path(str(ROOT / "scripts/manual_hooks.py"))
    listed, reference = hooks["listed_members"](), hooks["public_names"]()
    classes = {f"dmri.{name}" for name in dmri.__all__ if isinstance(getattr(dmri, name), type)} - {"dmri.InputError"}
    assert set(listed) == classes | {"phantoms.Phantom"} | set(hooks["RETURNED"])
    for name, members in listed.items():
        kind = resolve_name(name if "." in name else f"{hooks['RETURNED'][name]}:{name}")
        assert set(members) <= set(dir(kind)), name
    assert '"samples"' in reference
    assert not re.search("data_step|map_hybrid|take_frames", reference)
