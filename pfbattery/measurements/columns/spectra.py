"""A table as impedance spectra."""

import numpy as np
import pyarrow.compute as pc

from pfbattery.constants import Array, Indices, Mask
from pfbattery.errors import InputError
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.records import Spectra


def spectra(table: Table) -> Spectra:
    if table.options.electrode:
        raise table.error("is a spectrum. Leave out --electrode, and choose with --columns real=NAME,imaginary=NAME.")
    frequency = table.values("frequency", "Hz")
    if not (between := without_spectrum(table)).all():
        frequency = frequency[table.pass_over(between, "outside the spectra")]
    polar = _is_polar(table)
    if polar:
        modulus, phase = table.values("modulus", "ohm"), _phase(table)
        real, imaginary = modulus * np.cos(phase), modulus * np.sin(phase)
    else:
        real, imaginary = table.values("real", "ohm"), table.values("imaginary", "ohm")
    rows = table.drop_gaps([frequency, real, imaginary])
    frequency, real, imaginary = frequency[rows], real[rows], imaginary[rows]
    if (frequency <= 0).any():
        raise table.error("a frequency must be positive. Mend or remove the row.", (frequency <= 0).argmax())
    impedance = real + 1j * _capacitive_negative(table, "phase" if polar else "imaginary", frequency, imaginary)
    if (real < 0).all():
        table.notes.append("The real part is negative at every frequency. Check the sign of its column.")
    order, spectrum = _numbered(table, frequency)
    return Spectra(frequency=frequency[order], impedance=impedance[order], spectrum=spectrum, notes=tuple(table.notes))


def without_spectrum(table: Table) -> Mask:
    """The rows that have no frequency, or only the last one left standing beside an empty impedance."""
    frequency = np.nan_to_num(table.numbers("frequency"))
    parts = [
        np.nan_to_num(table.numbers(role)) for role in (["modulus"] if _is_polar(table) else ["real", "imaginary"])
    ]
    empty = ~np.any(parts, axis=0)
    return (frequency == 0) | (empty & (np.diff(frequency, prepend=frequency[0]) == 0)) | empty.all()


def sweeps_frequency(table: Table) -> bool:
    """Whether every row has a frequency, and they go over more than a decade in several steps."""
    try:
        frequency = table.numbers("frequency")
    except InputError:
        return False
    return bool(frequency.max() > 10 * frequency.min() > 0) and len(np.unique(frequency)) > 4


def _phase(table: Table) -> Array:
    """With no unit, more than a full turn in radians can only be degrees."""
    return table.values("phase", "deg" if (np.abs(table.numbers("phase")) > 2 * np.pi).any() else "")


def _is_polar(table: Table) -> bool:
    return not ("real" in table and "imaginary" in table)


def looks_like_spectrum(table: Table) -> bool:
    """Of three columns with no names: even steps in log f, and a real part that falls as f rises."""
    try:
        frequency, real = table.numbers("frequency"), table.numbers("real")
    except InputError:
        return False
    if len(table) < 8 or not (frequency > 0).all() or frequency.max() < 100 * frequency.min():
        return False
    steps = np.abs(np.diff(np.log(frequency)))
    low, high = np.quantile(steps, [0.2, 0.8])
    return bool(0 < high < 2.5 * low and real[frequency.argmin()] > 1.05 * abs(real[frequency.argmax()]))


def _capacitive_negative(table: Table, role: str, frequency: Array, imaginary: Array) -> Array:
    stated = table.options.sign
    if stated and not stated.startswith("capacitive"):
        raise table.error("is a spectrum, so --sign takes capacitive-negative or capacitive-positive.")
    if stated == "capacitive-positive":
        imaginary = -imaginary
    # Leads are inductive at high frequency, but an electrode is capacitive at low frequency.
    if not stated and np.mean(imaginary[frequency <= np.median(frequency)] > 0) > 0.8:
        raise table.error(
            f"column {table.name(role)} makes the cell inductive at low frequency. Say how that column counts, "
            "with --sign capacitive-positive or --sign capacitive-negative."
        )
    return imaginary


def _numbered(table: Table, frequency: Array) -> tuple[Indices, Indices]:
    """A spectrum ends where its label changes, or where the frequency leaps back."""
    labels = np.zeros(len(table), dtype=int)
    if "spectrum" in table:
        labels = pc.index_in(table.cells["spectrum"], pc.unique(table.cells["spectrum"])).to_numpy()
    if labels.max() + 1 > len(labels) / 2:  # They number the rows.
        labels = np.zeros_like(labels)
    # A long table may list all spectra at each frequency in turn. Otherwise a label that returns is used afresh.
    interleaved = np.count_nonzero(np.diff(labels)) > len(labels) / 2
    order = np.argsort(labels, kind="stable") if interleaved else np.arange(len(labels))
    logs = np.log(frequency[order])
    steps = np.diff(logs)
    way = np.sign(np.sign(steps).sum())
    leaps = -way * steps > min(np.log(10), np.ptp(logs) / 2)
    # EC-Lab's count can start again in the middle of a spectrum.
    changes = np.diff(labels[order])
    relabelled = (changes > 0) | ((changes < 0) & (way * steps <= 0))
    return order, np.cumsum(np.r_[True, leaps | relabelled])
