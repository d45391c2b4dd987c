"""Ivium's .idf (one scan) and .ids (several): lines of settings among binary fields, then a table with no names."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats.typed import typed_table
from pfbattery.measurements.options import Options

_SPECTRUM = ("Z' (ohm)", "Z'' (ohm)", "Frequency (Hz)")
_SWEEP = ("Potential (V)", "Current (A)", "3")
# By method or technique. The maker does not publish the order, so all but the spectrum's is stated in a note.
_COLUMNS: dict[str, tuple[str, ...]] = {
    "Impedance": _SPECTRUM,
    "CyclicVoltammetry": _SWEEP,
    "LinearSweep": _SWEEP,
    "Mixed Mode": ("Time (s)", "Current (A)", "Potential (V)"),
    "ChronoAmperometry": ("Time (s)", "Current (A)", "Potential (V)"),
    "ChronoPotentiometry": ("Time (s)", "Potential (V)", "Current (A)"),
}


@dataclass(frozen=True)
class Scan:
    settings: dict[str, str]
    rows: list[list[str]]
    first_line: int

    @property
    def names(self) -> tuple[str, ...]:
        """A column whose meaning is not known has its number for a name."""
        numbers = tuple(str(place + 1) for place in range(len(self.rows[0])))
        method, technique = self.settings.get("Method", ""), self.settings.get("Technique", "")
        names = _COLUMNS.get(method) or _COLUMNS.get(technique, ())
        if len(names) != len(numbers) or technique == "Galvanostatic":
            return numbers
        if names == _SWEEP and self.settings.get("Apply wrt OCP") == "true":  # Then the first counts from the OCP.
            names = ("1", "Current (A)", "Potential (V)")
        # A third column that was not recorded is filled with zeros.
        return names if any(re.match(r"[^eE]*[1-9]", row[2]) for row in self.rows) else (*names[:2], "3")


def read(path: Path, source: str, options: Options) -> Table:
    found = _scans(path.read_bytes().decode("latin-1"))
    first = min(found, key=lambda scan: (scan.names == _SPECTRUM) != options.spectra)
    names, rate = first.names, first.settings.get("Scanrate")
    scans = [scan for scan in found if scan.names == names and scan.settings.get("Scanrate") == rate]
    sizes = [len(scan.rows) for scan in scans]
    columns = dict(zip(names, zip(*(row for scan in scans for row in scan.rows), strict=True), strict=True))
    labels = {"Spectrum" if names == _SPECTRUM else "Step": np.repeat(np.arange(len(scans)) + 1, sizes)}
    named = not all(name.isdecimal() for name in names)
    cells = columns | labels if named and len(scans) > 1 else columns
    table = typed_table(list(cells), cells.get, sum(sizes), source, options)
    table.lines = np.concatenate([scan.first_line + np.arange(len(scan.rows)) for scan in scans])
    table.line_word = "line"
    table.preamble = f"Scan Rate (V/s) = {rate.replace(',', '.')}" if rate else ""
    if named and names != _SPECTRUM and not options.columns:
        table.notes.append(f"The columns have no names, and were read as {', '.join(names)}, by the technique.")
    spectra = sum(scan.names == _SPECTRUM for scan in found) if names != _SPECTRUM else 0
    if spectra:
        table.notes.append("It also holds impedance spectra, which --spectra reads.")
    if others := len(found) - len(scans) - spectra:
        table.notes.append(f"Passed over {others} scans of another technique or rate. Save each to an .idf file.")
    return table


def _scans(text: str) -> list[Scan]:
    lines = [line.strip() for line in text.split("\n")]
    scans, settings = [], {}
    for place, line in enumerate(lines):
        if setting := re.search(r"([A-Za-z][\w .\[\]]*)=(.*)", line):
            settings[setting[1]] = setting[2]
        elif line.endswith("primary_data"):
            width, count = int(lines[place + 1]), int(lines[place + 2])
            # The end of the last line must be there too, or its last number may be cut.
            rows = [line.split() for line in lines[:-1][place + 3 : place + 3 + count]]
            if (whole := sum(len(row) == width for row in rows)) < count:
                raise ValueError(f"the table at line {place + 1} has {whole} of its {count} rows")
            scans += [Scan(settings, rows, place + 4)] if rows else []
            settings = {}
    if not scans:
        raise ValueError("it has no records")
    return scans
