"""Which kind of measurement a table holds."""

import numpy as np

from pfbattery.measurements.columns.layout import CLOCKS, POTENTIALS
from pfbattery.measurements.columns.names import QUANTITY
from pfbattery.measurements.columns.series import DROPOUT, time_series, voltage_of
from pfbattery.measurements.columns.spectra import looks_like_spectrum, spectra, sweeps_frequency, without_spectrum
from pfbattery.measurements.columns.strays import dropouts
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.units import per_area, spelling, split
from pfbattery.measurements.records import PotentialCurve, Record

FEWEST_ROWS = 3  # Fewer rows without a frequency are faults in a spectrum, and no time series.


def interpret(table: Table) -> Record:
    if table.options.area and not any(per_area(QUANTITY[role], table.unit(role)) for role in QUANTITY if role in table):
        table.notes.append("No column that was read is per area, so --area was not used.")
    layout, asked = table.layout, table.options.columns.keys()
    for role in asked & layout.problems.keys():
        raise table.error(f"{layout.problems[role]} Give --columns {role}= a number or one of {layout.listing()}.")
    nameless = all(name.isdecimal() for name in layout.names)
    if nameless and not asked and not (layout.spectral and looks_like_spectrum(table)):
        raise table.error(
            "the columns have no names. Give their numbers and units, as in "
            "--columns time=1,voltage=2,current=3 --units time=s,voltage=V,current=mA, "
            "or --columns frequency=1,real=2,imaginary=3."
        )
    if nameless and not asked:
        table.notes.append("The columns have no names, and were read as frequency, real part and imaginary part.")
    if table.options.spectra or not asked & {"time", "voltage", "current"}:
        if layout.spectral and _spectra_wanted(table):
            return spectra(table)
        if not layout.spectral and "frequency" in table and (layout.worth < 2 or sweeps_frequency(table)):
            raise table.missing("imaginary" if "real" in table else "real")
    timed = CLOCKS & table.cells.keys() or table.options.scan_rate
    if table.options.spectra and not (timed and "voltage" in table):
        raise table.missing("frequency")
    if table.options.spectra:
        raise table.error("this is a time series with no spectra. Use fit gitt, pitt or cv, or read without --spectra.")
    if "capacity" in asked or ("capacity" in table and not timed and "current" not in table):
        return potential_curve(table)
    if "capacity" in table and not timed:
        raise table.missing(
            "time", f", or read it as a potential curve with --columns capacity={table.name('capacity')}"
        )
    return time_series(table)


def _spectra_wanted(table: Table) -> bool:
    """Of a table that has the columns of a spectrum, and may hold a time series as well, or only that."""
    if not (CLOCKS & table.cells.keys() and POTENTIALS & table.cells.keys()):
        return True
    between = without_spectrum(table)
    if between.all():
        return False
    if table.options.spectra or "frequency" in table.options.columns or between.sum() < FEWEST_ROWS:
        return True
    table.notes.append("It also holds impedance spectra, which --spectra reads.")
    blank = [np.isnan(table.numbers(role)) for role in ("voltage", "current") if role in table]
    table.pass_over(~between & np.any(blank, axis=0), "of spectra with no voltage or current")
    return False


def potential_curve(table: Table) -> PotentialCurve:
    electrode = table.options.electrode
    capacity = table.values("capacity")
    voltage = voltage_of(table, electrode if electrode and electrode in table else "voltage")
    rows = table.drop_gaps([capacity, voltage])
    capacity, voltage = capacity[rows], voltage[rows]
    rows = table.pass_over(dropouts(voltage), DROPOUT)
    unit = spelling("capacity", split(table.unit("capacity"))[1]) or ""
    return PotentialCurve(
        capacity=capacity[rows],
        capacity_unit="1" if unit in ("1", "%") else "mAh/g" if unit.endswith("/g") else "Ah",
        voltage=voltage[rows],
        notes=tuple(table.notes),
    )
