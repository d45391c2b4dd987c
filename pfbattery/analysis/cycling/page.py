"""The report of `cycles`."""

import math
from typing import Any

import numpy as np

from pfbattery.analysis.cycling.pictures import Pictures, scale
from pfbattery.analysis.report.templates import environment
from pfbattery.measurements.pairing import WAYS
from pfbattery.results.notebook import address

MOST_ROWS = 60
CAPTIONS = {
    "voltage": "Each half cycle counts its capacity from its own start. On the right, the rests and the cycles that "
    "are not shown are grey.",
    "capacity": "The energy efficiency is the energy of the discharge over that of the charge.",
    "rates": "The median of each run of cycles at one current, and the run's last curve. 1C passes the largest of "
    "these capacities in an hour.",
    "dqdv": "Charge is above zero and discharge below, and dots mark the peaks. A peak of dQ/dV is a plateau, where "
    "two phases may coexist. A peak of dV/dQ is the step between two plateaus. The steep ends are not shown.",
}

type Columns = dict[str, list[str]]


def page(name: str, pictures: Pictures, drawn: dict[str, bytes], notes: list[str], warnings: list[str]) -> str:
    count = len(pictures.tables["cycles"]["cycle"])
    layout = [
        ("Voltage", "voltage", {}),
        ("Capacity, energy and efficiency", "capacity", _cycles(pictures)),
        ("Rate capability", "rates", _rates(pictures) if "rates" in drawn else {}),
        ("dQ/dV and dV/dQ", "dqdv", _peaks(pictures) if "dqdv" in drawn else {}),
    ]
    sections = [
        {"title": title, "address": key in drawn and address(drawn[key]), "caption": CAPTIONS[key], "table": table}
        for title, key, table in layout
        if key in drawn or table
    ]
    title = f"{count} cycle{'s' * (count > 1)}"
    return render(title=title, sources=[name], sections=sections, notes=notes, warnings=warnings)


def render(**values: Any) -> str:
    return environment().get_template("curves.html").render(values)


def texts(values: Any, form: str = "#.4g") -> list[str]:
    return [format(x, form).rstrip(".").replace("-", "−") if math.isfinite(x) else "" for x in values]


def _cycles(pictures: Pictures) -> Columns:
    table, (factor, unit) = pictures.tables["cycles"], pictures.unit
    count = len(table["cycle"])
    if count > MOST_ROWS:
        spread = np.linspace(0, count - 1, MOST_ROWS // 2).round().astype(int)
        rows = np.unique(np.r_[:5, spread, np.flatnonzero(table["flags"] != "")[: MOST_ROWS // 3]])
        table = {key: values[rows] for key, values in table.items()}
    work, name = scale(np.abs(pictures.pairing.halves.energy).max(), "Wh", pictures.grams)
    return {
        "Cycle" + " (all are in cycles.csv)" * (count > MOST_ROWS): texts(table["cycle"], "d"),
        **{f"{way.title()} / {unit}": texts(factor * table[f"{way}_Ah"]) for way in WAYS},
        "Efficiency / %": texts(100 * table["efficiency"], ".2f"),
        "Retention / %": texts(100 * table["retention"], ".1f"),
        **{f"{way.title()} / {name}": texts(work * table[f"{way}_Wh"]) for way in WAYS},
        "": table["flags"].tolist(),
    }


def _rates(pictures: Pictures) -> Columns:
    table = {key: values[:MOST_ROWS] for key, values in pictures.tables["rates"].items()}
    (factor, unit), (amperes, name) = pictures.unit, scale(table["current_A"].max(), "A", pictures.grams)
    spans = zip(table["first_cycle"], table["last_cycle"], strict=True)
    return {
        "": table["direction"].tolist(),
        "Cycles": [f"{a} to {b}" if b > a else str(a) for a, b in spans],
        f"Current / {name}": texts(amperes * table["current_A"]),
        "C-rate": texts(table["c_rate"], "#.3g"),
        f"Capacity / {unit}": texts(factor * table["capacity_Ah"]),
    }


def _peaks(pictures: Pictures) -> Columns:
    peaks, (factor, unit) = pictures.peaks, pictures.unit
    half = pictures.tables["half_cycles"]
    rows = np.flatnonzero(np.isin(half["cycle"], pictures.shown))[:MOST_ROWS]

    def listed(curve: str, values: np.ndarray, form: str) -> list[str]:
        chosen = (
            (peaks["cycle"] == half["cycle"][k])
            & (peaks["direction"] == half["direction"][k])
            & (peaks["curve"] == curve)
            for k in rows
        )
        return [", ".join(texts(values[own], form)) for own in chosen]

    return {
        "Cycle": texts(half["cycle"][rows], "d"),
        "": half["direction"][rows].tolist(),
        "Peaks of dQ/dV, at V": listed("dQ/dV", peaks["voltage_V"], ".3f"),
        f"Peaks of dV/dQ, at {unit}": listed("dV/dQ", factor * peaks["capacity_Ah"], "#.3g"),
    }
