"""report.html, which is one file that loads nothing, and its figures as files."""

import base64
import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib import rc_context

from pfbattery.analysis.findings import Findings, Picture, Row
from pfbattery.analysis.report import figures, templates
from pfbattery.analysis.report.errors import unit_text
from pfbattery.analysis.report.whole import Zoomable, pictures
from pfbattery.estimation.estimates import Estimate
from pfbattery.results.axes import STYLE

# Text stays text, which keeps the file small and lets a journal set its own font.
SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "pfbattery"}
MOST_COLUMNS = 12  # fit across a printed page

type Saved = tuple[str, str, dict[str, np.ndarray]]
"""A figure's name, its SVG and its numbers."""


@dataclass(frozen=True)
class Drawn:
    picture: Picture
    zoom: dict[str, Any] | None
    svg: str
    numbers: dict[str, np.ndarray]


def _draw(picture: Picture) -> Drawn:
    """At once, since the next picture may use the same figure."""
    zoom = figures.zoomable(picture.figure) if isinstance(picture, Zoomable) else None
    svg, name = figures.svg(picture.figure), picture.caption.partition(":")[0] + ", "
    return Drawn(picture, zoom, svg, figures.numbers(picture.figure, name * picture.small))


def page(findings: Findings, sources: list[str]) -> tuple[str, list[Saved]]:
    environment = templates.environment()
    environment.filters |= {"number": number, "subscripts": subscripts, "shown": shown, "unit": unit_text}
    environment.filters |= {"address": lambda svg: "data:image/svg+xml;base64," + _base64(svg.encode())}
    environment.tests["estimate"] = lambda value: isinstance(value, Estimate)
    with rc_context(STYLE | SVG):
        drawn = list(map(_draw, pictures(findings)))
    sections = [(title, list(own)) for title, own in groupby(drawn, lambda own: own.picture.section)]
    script = templates.text("zoom.js") if findings.whole else ""
    html = environment.get_template("report.html").render(
        findings=findings,
        sections=sections,
        tables=_tables(findings.rows),
        sources=sources,
        script=Markup(script),
        script_hash=script and _base64(hashlib.sha256(script.encode()).digest()),
    )
    saved: list[Saved] = []
    for title, own in sections:
        name = "-".join(re.findall(r"[a-z0-9]+", title.partition("(")[0].lower().removeprefix("the ")))
        # A section's small figures share one file, or a long titration would leave hundreds.
        groups = [[one] for one in own if not one.picture.small] + [[one for one in own if one.picture.small]]
        for group in filter(None, groups):
            svg = figures.sheet([one.svg for one in group], group[0].picture.figure.get_size_inches())
            saved.append((name, svg, {key: column for one in group for key, column in one.numbers.items()}))
    return html, saved


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _tables(rows: Sequence[Row]) -> list[list[str]]:
    """The keys that say something, dealt out to tables that are narrow enough. Each begins with the first key."""
    if not rows:
        return []
    first, *others = rows[0]
    keys = [key for key in others if any(_says_something(row[key]) for row in rows)]
    parts = np.array_split(keys, max(math.ceil(len(keys) / (MOST_COLUMNS - 1)), 1))
    return [[first, *part.tolist()] for part in parts]


def _says_something(value: Any) -> bool:
    if isinstance(value, Estimate):
        return any(map(math.isfinite, (value.value, value.low, value.high)))
    return value not in (None, "")


def number(value: Any, unit: str = "", digits: int = 3) -> Markup:
    """To so many digits. A voltage has one decimal more than that, so by default tenths of a millivolt."""
    if not isinstance(value, float):
        return escape("" if value is None else value)
    if not math.isfinite(value):
        return Markup()
    if unit == "V" or unit.endswith("voltage_V"):
        return Markup(f"{value:.{digits + 1}f}").replace("-", "−")
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        whole = abs(value) >= 10 ** (digits - 1) - 0.05
        return Markup(f"{value:.0f}" if whole else f"{value + 0:#.{digits}g}").replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return Markup(f"{mantissa}×10<sup>{int(exponent)}</sup>").replace("-", "−")


def shown(estimate: Estimate, unit: str = "", factor: float = 1.0) -> tuple[Markup, Markup]:
    """The value and the interval, with the digits that it takes to tell its ends apart."""
    values = [factor * float(x) for x in (estimate.value, estimate.low, estimate.high)]
    digits = next((n for n in range(3, 6) if len({number(x, unit, n) for x in values}) == 3), 3)
    value, low, high = (number(x, unit, digits) for x in values)
    return value, low + " to " + high if low and high else "above " + low if low else "below " + high if high else low


def subscripts(text: str) -> Markup:
    """For the few symbols of our own, such as D_α; and options are set as code."""
    marked = re.sub(r"(?<!\S)--[a-z][a-z-]+", r"<code>\g<0></code>", escape(text))
    return Markup(re.sub(r"\b([A-Za-z])_([α-ω]|eq|ct|0)(?!\w)", r"<i>\1</i><sub>\2</sub>", marked))
