"""The README's commands, and the links that hold the manual together."""

import re

import pytest

from command_line import CHECKOUT, call, documented
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert links
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()
    ] == []


def test_the_readmes_runs_have_valid_settings():
    commands = documented("../README.md", "gridmimic run")
    overrides = [[word for word in command[2:] if word != "-m"] for command in commands]
    names = [read_settings(compose(words)).policy.name for words in overrides]
    assert names == ["site", "farsighted", "paper"]


def test_the_solver_pages_command_runs():
    (command,) = documented("solver.md", "gridmimic solve")
    assert len(call(CHECKOUT, *command).stdout.splitlines()) == 81
