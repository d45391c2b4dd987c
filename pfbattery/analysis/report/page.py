"""report.html: one file that loads nothing and runs nothing."""

import base64
import io
import math
import re
from itertools import groupby
from typing import Any

from markupsafe import Markup, escape
from matplotlib import rc_context

from pfbattery.analysis.estimates import Estimate
from pfbattery.analysis.findings import Findings, Picture
from pfbattery.analysis.report import templates
from pfbattery.results.axes import STYLE

# Text stays text, which keeps the file small and lets a journal set its own font.
SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "pfbattery"}


def page(findings: Findings, sources: list[str]) -> str:
    environment = templates.environment()
    environment.filters |= {"number": number, "subscripts": subscripts, "interval": interval}
    environment.tests["estimate"] = lambda value: isinstance(value, Estimate)
    template = environment.get_template("report.html")
    with rc_context(STYLE | SVG):
        drawn = [(picture, _address(picture)) for picture in findings.pictures()]
    sections = [(title, list(own)) for title, own in groupby(drawn, lambda pair: pair[0].section)]
    keys = [key for key in findings.rows[0] if any(_says_something(row[key]) for row in findings.rows)]
    return template.render(findings=findings, sections=sections, keys=keys, sources=sources)


def _says_something(value: Any) -> bool:
    if isinstance(value, Estimate):
        return any(map(math.isfinite, (value.value, value.low, value.high)))
    return value not in (None, "")


def _address(picture: Picture) -> str:
    stream = io.BytesIO()
    picture.figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def number(value: Any, unit: str = "") -> Markup:
    """To three digits, or to a tenth of a millivolt."""
    if not isinstance(value, float):
        return escape("" if value is None else value)
    if not math.isfinite(value):
        return Markup()
    if unit == "V" or unit.endswith("voltage_V"):
        return Markup(f"{value:.4f}")
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return Markup(f"{value:.0f}" if abs(value) >= 99.95 else f"{value + 0:#.3g}").replace("-", "−")
    digits, exponent = f"{value:.2e}".split("e")
    return Markup(f"{digits}×10<sup>{int(exponent)}</sup>").replace("-", "−")


def interval(estimate: Estimate, unit: str = "") -> Markup:
    low, high = number(float(estimate.low), unit), number(float(estimate.high), unit)
    return low + " to " + high if low and high else "above " + low if low else "below " + high if high else Markup()


def subscripts(text: str) -> Markup:
    """For the few symbols of our own, such as D_α; and options are set as code."""
    marked = re.sub(r"(?<!\S)--[a-z][a-z-]+", r"<code>\g<0></code>", escape(text))
    return Markup(re.sub(r"\b([A-Za-z])_(α|β|eq|ct|0)(?!\w)", r"<i>\1</i><sub>\2</sub>", marked))
