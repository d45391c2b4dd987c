"""The manual's pages as things to run."""

import re

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CONTRIBUTING.md"]


def files(page):
    """The blocks whose first line names a file, by that name."""
    found = re.findall(r"```\w+\n(# (\S+\.(?:py|toml|csv))\n.*?)```", page.read_text(), re.DOTALL)
    return {name: text for text, name in found}
