"""A fit's result, in memory and in its folder."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pfbattery.analysis.findings import Findings, Picture, Row, Whole
from pfbattery.analysis.report.errors import file_name, finite, redraw_errors
from pfbattery.errors import InputError
from pfbattery.estimation.estimates import Estimate
from pfbattery.inputs.toml import dumps
from pfbattery.measurements.formats.redraw import write_redraw
from pfbattery.results import notebook, output
from pfbattery.results.axes import STYLE
from pfbattery.results.folder import check_writable, replace_text, replacing, writing
from pfbattery.results.ownership import check_ours, check_unread, figure_files, figure_mark
from pfbattery.version import __version__

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FORMAT = 1
FILES = ("fit.csv", "fit.json", "material.toml", "redraw.toml", "redraw.csv", "report.html")
FIGURES = "figures"
MATERIAL = (
    '# Fitted by pfbattery. In a case, write  preset = "material.toml"  under [material], or paste these tables.\n'
    "# A value that the data do not determine is one of many that would do: see report.html.\n"
)
NO_MATERIAL = "# This fit gives no potential curve, and so no material.\n"
FAILED = "# This fit failed: the model does not describe the data, so do not rely on these values. See fit.json.\n"
STAND_INS = (
    "# Assumed, and not measured: {}.\n"
    "# The values here hold only together with that. fit.json has those that do not depend on it.\n"
)
REDRAW = "# The measurement's protocol on the fitted material:  pfbattery run redraw.toml\n"


@dataclass(frozen=True)
class Fit:
    """What `pfbattery.fit` found."""

    table: dict[str, np.ndarray]
    """The columns of fit.csv. An empty cell is NaN."""

    summary: dict[str, dict[str, Any]]
    """The report's headline values by name, each with `value`, `low`, `high`, `unit` and `note`. Empty is None."""

    material: dict[str, Any]
    """The `material` table of a case. A spectrum gives none."""

    assumptions: list[str]
    warnings: list[str]

    _pictures: Callable[[], Iterable[Picture]] | None = field(default=None, repr=False, compare=False)

    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By each fitted key of the case, its `value`, `low`, `high` and `unit`, in SI units. Empty is None."""

    redraw: dict[str, Any] = field(default_factory=dict)
    """The errors of redraw.toml over the whole first measurement: `rms_mV`, `median_mV`, `p90_mV` and more."""

    def plot(self, figure: int = 0) -> "Figure":
        """One of the report's figures, counted from 0."""
        from matplotlib import rc_context  # Slow to import.

        if self._pictures is None:
            raise InputError("this copy of a fit has no figures. Plot it in the process that fitted it, on rank 0.")
        with rc_context(STYLE):
            pictures = list(islice(self._pictures(), figure + 1 if figure >= 0 else None))
        if not -len(pictures) <= figure < len(pictures):
            raise InputError(f"there is no figure {figure}. The report has {len(pictures)}, counted from 0.")
        return notebook.showable(pictures[figure].figure)

    def to_pandas(self) -> "pandas.DataFrame":
        """fit.csv."""
        return notebook.data_frame(self.table)

    def _repr_html_(self) -> str:
        keys, figure = ("value", "low", "high", "unit", "note"), None
        table = {"": list(self.summary)} | {key: [line[key] for line in self.summary.values()] for key in keys}
        if any(D := [line["value"] if line["unit"] == "m²/s" else None for line in self.summary.values()]):
            table["value in cm²/s"] = [value and 1e4 * value for value in D]
        with suppress(InputError):
            figure = self.plot()
        return notebook.html("Fit, with 95 % intervals", table, self.warnings, figure)

    def __getstate__(self) -> dict[str, Any]:
        """The figures are drawn from the fitted models, which cannot be pickled."""
        return vars(self) | {"_pictures": None}


def _cells(row: Row) -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Estimate):
            yield from ((key, value.value), (f"{key}_low", value.low), (f"{key}_high", value.high))
        else:
            yield key, math.nan if value is None else value


def _numbers(estimate: Estimate) -> dict[str, Any]:
    return {key: finite(getattr(estimate, key)) for key in ("value", "low", "high")}


def _pictures(findings: Findings) -> Iterator[Picture]:
    from pfbattery.analysis.report.whole import pictures  # matplotlib is slow to import.

    return pictures(findings)


def as_fit(findings: Findings) -> Fit:
    rows, whole = [dict(_cells(row)) for row in findings.rows], findings.whole
    summary = {
        line.name: _numbers(line.estimate)
        | {"unit": line.unit, "note": line.basis if math.isfinite(line.estimate.value) else line.estimate.flag}
        for line in findings.headlines
    }
    fitted = whole.parameters if whole else {}
    return Fit(
        table={key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())},
        summary=summary,
        material=dict(findings.material),
        assumptions=list(findings.assumptions),
        warnings=list(findings.warnings),
        _pictures=partial(_pictures, findings),
        parameters={key: _numbers(own.estimate) | {"unit": own.unit} for key, own in fitted.items()},
        redraw=redraw_errors(whole.overlays) if whole else {},
    )


def _evidence(whole: Whole) -> dict[str, Any]:
    """What fit.json holds beyond a `Fit`."""
    return {
        "failure": whole.failure or None,
        "parts": [vars(own) | {"misfit": finite(own.misfit), "kept": bool(own.kept)} for own in whole.attempts],
        "correlations": [{"keys": pair, "value": finite(value)} for pair, value in whole.correlations.items()],
        "profiles": {
            key: {name: list(map(finite, column)) for name, column in vars(own).items()}
            for key, own in whole.profiles.items()
        },
    }


def _replaced(folder: Path) -> list[Path]:
    """What a new fit here replaces or removes. fit.csv comes before fit.json, by which it may be known."""
    further = (path for path in folder.glob("redraw-*.csv") if re.fullmatch(r"redraw-[1-9]\d?\d?", path.stem))
    return [*(folder / name for name in FILES), *further]


def check_free(folder: Path, inputs: Iterable[Path], *, force: bool) -> None:
    with writing(folder):
        check_unread(figure_files(folder / FIGURES), inputs := list(inputs))
        check_writable(folder / FIGURES)
        output.check_free(folder, _replaced(folder), inputs, force=force)


def write(folder: Path, findings: Findings, fit: Fit, sources: list[str], *, plots: bool) -> None:
    """The numbers first, so that they are kept whatever becomes of the pictures."""
    whole = findings.whole
    stored = {"format": FORMAT, "version": __version__, "files": sources, "summary": fit.summary}
    stored |= {"assumptions": fit.assumptions, "warnings": fit.warnings, "parameters": fit.parameters}
    stored |= {"redraw": fit.redraw, **(_evidence(whole) if whole else {}), "columns": list(fit.table)}
    caveats = FAILED if whole and whole.failure else ""
    caveats += STAND_INS.format(findings.stand_ins) if findings.stand_ins and findings.material else ""
    texts = {
        "fit.json": json.dumps(stored, indent=2, ensure_ascii=False) + "\n",
        "fit.csv": csv_text(fit.table) if fit.table else "",
        "material.toml": caveats + (MATERIAL + dumps({"material": fit.material}) if fit.material else NO_MATERIAL),
        "redraw.toml": caveats + REDRAW + dumps(findings.case) if findings.case else "",
    }
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        check_ours(old := _replaced(folder))  # Minutes may have passed.
        for path in [*old, *(drawn := figure_files(folder / FIGURES))]:  # An interruption must not mix two fits.
            path.unlink(missing_ok=True)
        if drawn:
            with suppress(OSError):
                (folder / FIGURES).rmdir()
        for name, text in texts.items():
            if text:
                replace_text(folder / name, text)
        for index, own in enumerate(whole.overlays if whole else ()):
            with replacing(folder / file_name(index)) as path:
                write_redraw(
                    path, own.measured, own.model, used=own.used, **{"held": own.held} if own.held.any() else {}
                )
        if plots:
            from pfbattery.analysis.report.page import page  # matplotlib is slow to import.

            html, saved = page(findings, sources)
            replace_text(folder / "report.html", html)
            for figure in saved:
                _write_figure(folder / FIGURES, *figure)


def _write_figure(folder: Path, name: str, svg: str, numbers: dict[str, np.ndarray]) -> None:
    """Under the first name that neither another figure nor a file of the user's has."""
    folder.mkdir(exist_ok=True)
    names = (name + f"-{k}" * (k > 1) for k in count(1))
    name = next(own for own in names if not any(os.path.lexists(folder / (own + end)) for end in (".svg", ".csv")))
    text = csv_text(numbers)
    replace_text(folder / f"{name}.svg", figure_mark(name, text.encode()) + svg)
    replace_text(folder / f"{name}.csv", text)


def csv_text(table: dict[str, np.ndarray]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):  # A spreadsheet would take these for the start of a formula.
            return "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + value
        return f"{value + 0:.7g}" if math.isfinite(value) else ""

    stream = io.StringIO()
    lines = [list(table), *zip_longest(*(column.tolist() for column in table.values()), fillvalue="")]
    csv.writer(stream, lineterminator="\n").writerows([map(cell, line) for line in lines])
    return stream.getvalue()
