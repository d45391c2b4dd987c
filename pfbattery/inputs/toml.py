"""Write a case's tables."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w


def dumps(tables: Mapping[str, Any]) -> str:
    """With each row of a table of numbers on one line, not four."""
    return re.sub(r"\[\n +([-+.\de]+),\n +([-+.\de]+),\n +\]", r"[\1, \2]", tomli_w.dumps(tables))
