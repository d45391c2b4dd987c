"""What the user should know about the cycles, in sentences."""

from collections.abc import Iterator

import numpy as np

from pfbattery.analysis.cycling.derivatives import FEWEST_ROWS, Derivatives
from pfbattery.analysis.cycling.tables import Table
from pfbattery.measurements.halves import SMALL
from pfbattery.measurements.pairing import CUT_OFF, GAP, UNSURE, Pairing

OTHER = {"charge": "discharge", "discharge": "charge"}
TOO_EFFICIENT = 1.05  # More than a change of rate or of temperature usually explains.


def notes(pairing: Pairing, derivatives: Derivatives | None) -> Iterator[str]:
    halves, first = pairing.halves, pairing.first
    yield from halves.trace.notes
    if not halves.trace.measured:
        yield "The capacities are the solver's own integrals of the current."
    yield f"A cycle is a {first} and the {OTHER[first]} after it. Its efficiency is the second over the first."
    if before := int(np.count_nonzero(pairing.cycle == 0)):
        what = f"A {OTHER[first]} of {halves.capacity[0]:.3g} Ah comes" if before == 1 else f"{before} half cycles come"
        yield f"{what} before the first cycle: see cycle 0 in half_cycles.csv."
    if halves.reversals:
        yield (
            f"Reversals of the current that pass under {100 * SMALL:g} % of a half cycle: {halves.reversals}. "
            "They lie within the half cycles, whose capacities are net of them."
        )
    if derivatives:
        yield f"dQ/dV is smoothed by a Gaussian of {1e3 * derivatives.smooth:g} mV (--smooth), and leaves out holds."
    if derivatives and derivatives.pulsed:
        yield f"Half cycles in pulses: {derivatives.pulsed}. Their dQ/dV and dV/dQ use the end of each pulse."
    if derivatives and (near := derivatives.dqdv_peaks.disturbed.sum() + derivatives.dvdq_peaks.disturbed.sum()):
        yield (
            f"Peaks near an interruption or a change of the current, which may have caused them: {near}. "
            "They are flagged in peaks.csv, and are not marked in the report."
        )
    if without := len(halves) - (len(derivatives.halves) if derivatives else 0):
        yield (
            f"Half cycles without dQ/dV and dV/dQ: {without}. They are holds, or have an irregular current, "
            f"or fewer than {FEWEST_ROWS} rows or pulses."
        )


def warnings(pairing: Pairing, table: Table) -> Iterator[str]:
    halves, first, count = pairing.halves, pairing.first, len(table["cycle"])
    yield from halves.trace.warnings
    alone = np.count_nonzero(pairing.cycle == count) == 1
    last = first if alone else OTHER[first]
    if CUT_OFF in pairing.flags[-1]:
        yield (
            f"The last cycle, {count}, is cut off: the record ends after {halves.capacity[-1]:.3g} Ah of its {last}. "
            "It has no efficiency, and the figures against cycle and rate leave that half out."
        )
    elif UNSURE in pairing.flags[-1]:
        yield (
            f"The last cycle, {count}, may be cut off: the record ends at {halves.trace.voltage[-1]:.3f} V while its "
            f"{last} goes on, and no earlier {last} shows the limit."
        )
    elif alone and count > 1 and halves.trace.completed is None:
        yield f"The last cycle, {count}, is cut off: the record ends before its {OTHER[first]}. It has no efficiency."
    elif alone:
        yield f"The last cycle, {count}, has no {OTHER[first]}, and so no efficiency."
    if gaps := [int(cycle) for cycle, flags in zip(pairing.cycle, pairing.flags, strict=True) if GAP in flags]:
        yield (
            f"Half cycles with a long gap between two rows: {len(gaps)}, first in cycle {gaps[0]}. "
            "The current was taken to flow through it, so a capacity is too large if the test was paused there."
        )
    if table["efficiency"][0] > TOO_EFFICIENT:
        yield (
            f"The first cycle returns {100 * table['efficiency'][0]:.0f} % of its {first}. If the test began part "
            f"way, --first {OTHER[first]} pairs each {OTHER[first]} with the {first} after it."
        )
