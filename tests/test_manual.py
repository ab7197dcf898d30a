"""The manual's links, generated tables and examples of settings."""

import re
import subprocess
import sys

import pytest

import streamvol as sv
from streamvol.runners.shared.settings import load_settings
from tests.support.manual import ROOT, blocks

PAGES = sorted(ROOT.glob("docs/*.md"))


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    headings = re.findall(r"^#+ (.*)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(target, anchor):
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [*sorted(ROOT.glob("*.md")), *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not leads_somewhere(page.parent / (link[0] or page), link[1])] == []


def test_the_pages_that_the_code_and_the_examples_name_exist():
    folders = ("streamvol", "connectors", "replay", "benchmarks", "examples")
    files = [*ROOT.glob("config/*.*"), *(path for name in folders for path in (ROOT / name).rglob("*.py"))]
    named = {each for path in files for each in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", path.read_text())}
    assert named
    assert [(path, anchor) for path, anchor in named if not leads_somewhere(ROOT / path, anchor)] == []


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []


def test_the_generated_tables_are_current():
    command = [sys.executable, "-m", "cogapp", "--check", "--diff", "--verbosity=1", "-I", "docs", *PAGES]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, f"run: cog -r -I docs docs/*.md\n{result.stdout}{result.stderr}"


@pytest.mark.parametrize("page", ["watch.md", "book.md", "alerts.md", "calendars.md"])
def test_the_settings_on_a_page_are_valid(page, tmp_path):
    ((_, text),) = blocks(page, "toml")
    (tmp_path / "desk.toml").write_text(text)
    assert load_settings(tmp_path / "desk.toml").model_fields_set


@pytest.mark.parametrize("name", sv.__all__)
def test_every_public_name_loads_and_has_a_docstring(name):
    assert getattr(sv, name).__doc__
