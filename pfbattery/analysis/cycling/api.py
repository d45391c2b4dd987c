"""`cycles`: check the options, find the half cycles, and write the tables, the figures and the report."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pfbattery.analysis.cycling import remarks, tables
from pfbattery.analysis.cycling.derivatives import differentiate
from pfbattery.analysis.cycling.sources import Given, grams, load
from pfbattery.analysis.cycling.tables import Table
from pfbattery.constants import Indices
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.inputs.ranges import Numbered
from pfbattery.inputs.units import VOLTAGE
from pfbattery.measurements.halves import find_halves
from pfbattery.measurements.pairing import WAYS, Pairing, pair
from pfbattery.measurements.trace import Trace
from pfbattery.results import notebook
from pfbattery.results.output import as_csv, as_json, check_free, claimed, write

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FORMAT = 1
TABLES = ("cycles", "half_cycles", "rates", "peaks", "dqdv", "dvdq")
FIGURES = ("voltage", "capacity", "rates", "dqdv")
FILES = ("cycles.json", "report.html", *(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in FIGURES))
MOST_SHOWN = 8  # cycles, whose colours can still be told apart


@dataclass(frozen=True, repr=False, eq=False)
class Cycles:
    """What `pfbattery.cycles` found. Each table has the columns of its CSV file, and an empty cell is NaN."""

    name: str
    table: Table
    half_cycles: Table
    rates: Table
    peaks: Table
    dqdv: Table
    dvdq: Table
    notes: list[str]
    warnings: list[str]
    _pairing: Pairing
    _shown: Indices
    _grams: float | None

    def plot(self, figure: Literal["voltage", "capacity", "rates", "dqdv"] = "voltage") -> "Figure":
        """One of the report's figures."""
        from pfbattery.analysis.cycling.pictures import Pictures  # matplotlib is slow to import.

        if figure not in FIGURES:
            raise InputError(f"unknown figure {quoted(figure)}. {suggest(str(figure), FIGURES)}")
        pictures = Pictures(self._tables(), self._pairing, self._shown, self._grams)
        return notebook.showable(pictures.draw(figure))

    def to_pandas(self) -> "pandas.DataFrame":
        """cycles.csv."""
        return notebook.data_frame(self.table)

    def _tables(self) -> dict[str, Table]:
        return {name: self.table if name == "cycles" else getattr(self, name) for name in TABLES}

    def __repr__(self) -> str:
        return f"<Cycles: {len(self.table['cycle'])} in {self.name}>"

    def _repr_html_(self) -> str:
        brief = {key: self.table[key] for key in ("cycle", "charge_Ah", "discharge_Ah", "efficiency", "flags")}
        return notebook.html(f"The cycles of {self.name}", brief, self.warnings, self.plot())


def cycles(
    files: Given,
    output: str | os.PathLike[str] | None = None,
    *,
    mass: str | None = None,
    first: Literal["charge", "discharge"] | None = None,
    show: str | int | Iterable[int] | None = None,
    smooth: str | None = None,
    force: bool = False,
    plots: bool = True,
    **reading: Any,
) -> Cycles:
    """Capacity, efficiency and dQ/dV for each cycle, as `pfbattery cycles` gives them. See docs/cycles.md.

    Args:
        files: An instrument's files, a run's folder, a `Result`, or what `pfbattery.read` gave.
        output: The folder for the tables, the figures and the report. Without one, nothing is written.
        mass: Of the active material, as in "8 mg", for capacities in mAh/g.
        first: The direction with which a cycle begins. By default it is that with which the test begins.
        show: The cycles whose curves are drawn and written, as in [1, 2, 100], "1,5-10" or "all".
        smooth: The standard deviation of the Gaussian that smooths dQ/dV, as in "2 mV".
        force: Replace the results that `output` holds.
        plots: Write the figures and report.html.
        reading: The options of `pfbattery.read`.
    """
    weight, width = None if mass is None else grams(mass), _width(smooth)
    wanted = None if show is None else Numbered(show, "--show", "cycle")
    if first is not None and first not in WAYS:
        raise InputError(f"--first: unknown word {quoted(first)}. {suggest(str(first), WAYS)}")
    if output is not None:
        check_free(Path(output), [Path(output) / name for name in FILES], [], force=force)
    source = load(files, reading)
    if not isinstance(source.content, Trace):
        raise InputError(f"{source.name}: this is {source.kind}. Cycles need the time, the voltage and the current.")
    halves = find_halves(source.content)
    if not len(halves):
        raise InputError(
            f"{source.name}: no current flows, so there are no cycles. If the current is in another column, name it "
            "with --columns current=NAME; `pfbattery read` shows what was read."
        )
    pairing = pair(halves, first)
    if not pairing.cycle.any():
        raise InputError(f"{source.name}: there is no {first} with which a cycle could begin. Leave out --first.")
    shown, derivatives = _chosen(wanted, int(pairing.cycle.max())), differentiate(halves, width)
    table = tables.cycle_table(pairing, weight)
    found = Cycles(
        source.name,
        table,
        tables.half_cycle_table(pairing, weight),
        tables.rate_table(pairing, weight),
        tables.peak_table(pairing, derivatives),
        *tables.curve_tables(pairing, derivatives, shown),
        list(remarks.notes(pairing, derivatives)),
        list(remarks.warnings(pairing, table)),
        pairing,
        shown,
        weight,
    )
    if output is not None:
        settings = {"mass_g": weight, "first": pairing.first, "smooth_V": derivatives and derivatives.smooth}
        with claimed(Path(output), FILES, source.inputs, force=force):
            _write(Path(output), found, settings | {"shown": shown.tolist()}, plots=plots)
    return found


def _write(folder: Path, found: Cycles, settings: dict[str, Any], *, plots: bool) -> None:
    """The numbers first, so that they are kept whatever becomes of the pictures."""
    stored = {"source": found.name, **settings, "notes": found.notes, "warnings": found.warnings}
    write(folder / "cycles.json", as_json("cycles", FORMAT, stored))
    for name, table in found._tables().items():
        write(folder / f"{name}.csv", as_csv(table))
    if plots:
        from pfbattery.analysis.cycling.page import page
        from pfbattery.analysis.cycling.pictures import Pictures

        pictures = Pictures(found._tables(), found._pairing, found._shown, found._grams)
        drawn = {name: notebook.png(pictures.draw(name)) for name in FIGURES if pictures.has(name)}
        for name, picture in drawn.items():
            write(folder / f"{name}.png", picture)
        write(folder / "report.html", page(found.name, pictures, drawn, found.notes, found.warnings))


def _width(smooth: str | None) -> float | None:
    try:
        volts = None if smooth is None else VOLTAGE(smooth)
    except ValueError as error:
        raise InputError(f"--smooth: {error}") from None
    if volts is not None and not 1e-5 <= volts <= 0.2:
        raise InputError(f'--smooth: {quoted(smooth)} is not from 0.01 mV to 200 mV. Try "2 mV".')
    return volts


def _chosen(wanted: Numbered | None, count: int) -> Indices:
    if wanted is None:  # The first cycle is seldom like the others, so the second is shown too.
        return np.unique(np.r_[1, np.linspace(min(2, count), count, MOST_SHOWN - 1).round().astype(int)])
    return wanted.among(count)
