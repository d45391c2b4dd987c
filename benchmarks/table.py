"""The one table of ratios, to which each benchmark adds its rows."""

import json
import os
from pathlib import Path

VARIABLE = "PFBATTERY_BENCHMARK_ROWS"  # names the file that gathers them


def at_most(work: str, against: str, ratio: float, limit: float | None = None) -> None:
    """`ratio` is our cost over the other's."""
    _add(work, against, f"{ratio:.3g} times", limit and f"at most {limit:g}", limit and ratio <= limit)


def faster(work: str, against: str, ratio: float, target: float | None = None) -> None:
    """`ratio` is the other's time over ours."""
    _add(work, against, f"{ratio:.3g} times as fast", target and f"at least {target:g}", target and ratio >= target)


def _add(work: str, against: str, measured: str, target: object, met: object) -> None:
    row = [work, against, measured, f"{target}: {'met' if met else 'missed'}" if target else ""]
    if path := os.environ.get(VARIABLE):
        with Path(path).open("a") as file:
            print(json.dumps(row), file=file)


def show(path: Path) -> None:
    rows = [["Work", "Against", "Measured", "Target"], ["---"] * 4, *map(json.loads, path.read_text().splitlines())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
