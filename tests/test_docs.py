"""The code and the links in the manual."""

import re
import tomllib

import pytest
from support import ROOT

from pfbattery.protocol.language import read_group

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [code for page in PAGES for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: str(len(code)))
def test_python_runs(code):
    names = {}
    exec(code, names)
    assert names["result"].summary["stop_reason"] == "reached 1 V"


def test_protocol_example_reads():
    (text,) = [text for text in blocks("toml") if text.startswith("steps")]
    assert read_group(tomllib.loads(text)).count() == 12


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
