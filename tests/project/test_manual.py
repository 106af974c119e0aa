"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from textbook import EXAMPLES

import jaxts
from jaxts._cli.main import main

ROOT = Path(__file__).parent.parent.parent
DOCS = ROOT / "docs"
FIRST_PAGES = [ROOT / "README.md", DOCS / "tutorial.md"]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
pictures = runpy.run_path(str(DOCS / "pictures.py"))


def links(page):
    return re.findall(r"\]\((?!http)([\w./-]+\.\w+|[\w./-]+/)(?:#[\w-]+)?\)", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page not in FIRST_PAGES))
        for page in filter(pictures["code"], PAGES)
    ],
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pictures["run"](page)
    plt.close("all")
    if page in FIRST_PAGES:
        commands = re.findall(r"^jaxts (\w+ \S+\.csv.*)", page.read_text("utf-8"), re.MULTILINE)
        words = [[str(ROOT / w) if w.startswith("jaxts/") else w for w in line.split()] for line in commands]
        assert set(map(main, words)) == {0}
    if page.name == "tutorial.md":
        assert {path.name for path in tmp_path.glob("*.png")} == {path.name for path in DOCS.glob("*.png")}


def test_links_resolve():
    for page in PAGES:
        assert [link for link in links(page) if not (page.parent / link).exists()] == [], page.name


def test_the_nav_and_the_index_list_every_page():
    pages = {page.name for page in DOCS.glob("*.md")}
    assert pages - set(re.findall(r" ([\w-]+\.md)\n", (ROOT / "mkdocs.yml").read_text("utf-8"))) == set()
    assert pages - set(links(DOCS / "index.md")) == {"index.md"}


def test_every_status_has_advice():
    advised = re.findall(r"^\| `(\w+)` \|", (DOCS / "statuses.md").read_text("utf-8"), re.MULTILINE)
    assert advised == [status.name for status in jaxts.Status]


def test_every_textbook_example_has_a_test_of_its_name():
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in EXAMPLES if f"def test_{name.replace('-', '_')}(" not in sources] == []
