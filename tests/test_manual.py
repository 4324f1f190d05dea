"""The manual and the docstrings, against the product."""

import doctest
import inspect
import re
from pathlib import Path
from typing import Any

import pytest
import yaml

import betheperm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [(module, name) for module in (betheperm, betheperm.theory) for name in module.__all__]
each_public_name = pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[n for _, n in PUBLIC])


@each_public_name
def test_a_public_name_is_in_the_manual(module, name):
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("api.md", "mathematics.md"))
    assert re.search(rf"`(\w+\.)?{name}\b", manual)


@each_public_name
def test_help_is_enough_to_use_it(module, name):
    public = getattr(module, name)
    text = inspect.getdoc(public)
    assert text
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        sections = re.findall(r"^(\w+)\n-+$", text, re.MULTILINE)
        described = " ".join(re.findall(r"^([*\w, ]+?)(?: : .*)?$", text, re.MULTILINE))
        assert {"Parameters", "Returns", "Raises", "Examples"} <= set(sections)
        assert set(signature.parameters) <= set(re.findall(r"\w+", described))
        assert signature.return_annotation not in (signature.empty, Any, "Any")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_examples_in_the_manual(page):
    text = page.read_text().replace("```", "")
    example = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == betheperm.__version__
