"""Which kind of measurement a table holds."""

from pfbattery.measurements.columns.layout import CLOCKS
from pfbattery.measurements.columns.series import time_series, voltage_of
from pfbattery.measurements.columns.spectra import looks_like_spectrum, spectra
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.columns.units import spelling, split
from pfbattery.measurements.records import PotentialCurve, Record


def interpret(table: Table) -> Record:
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
    if layout.spectral and not asked & {"time", "voltage", "current"}:
        if nameless and not asked:
            table.notes.append("The columns have no names, and were read as frequency, real part and imaginary part.")
        if "frequency" in asked or "time" not in table or not (table.numbers("frequency") == 0).any():
            return spectra(table)
        table.notes.append(f"It also holds spectra: --columns frequency={table.name('frequency')} reads those.")
    elif "frequency" in table and not asked & {"time", "voltage", "current"} and layout.worth < 2:
        raise table.missing("imaginary" if "real" in table else "real")
    timed = CLOCKS & table.cells.keys() or table.options.scan_rate
    if "capacity" in asked or ("capacity" in table and not timed):
        return potential_curve(table)
    return time_series(table)


def potential_curve(table: Table) -> PotentialCurve:
    electrode = table.options.electrode
    capacity = table.values("capacity")
    voltage = voltage_of(table, electrode if electrode and electrode in table else "voltage")
    rows = table.drop_gaps([capacity, voltage])
    unit = spelling("capacity", split(table.unit("capacity"))[1]) or ""
    return PotentialCurve(
        capacity=capacity[rows],
        capacity_unit="1" if unit in ("1", "%") else "mAh/g" if unit.endswith("/g") else "Ah",
        voltage=voltage[rows],
        notes=tuple(table.notes),
    )
