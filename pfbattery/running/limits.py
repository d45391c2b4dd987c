"""What ends a step: its own limits, the model's events, and a cell that can go no further."""

import math

from pfbattery.case import Case
from pfbattery.cells.cell import FILLING, RATE, SMALL_RATE, VOLTAGE, Cell
from pfbattery.constants import Array
from pfbattery.protocol.steps import Current, Limit
from pfbattery.results.curve import TEMPERATURE
from pfbattery.solver.events import Distance, Event

RUNAWAY = 3.0  # V beyond a material's own potentials


def limit_event(case: Case, cell: Cell, limit: Limit, direction: int, outputs: Array) -> Event:
    """`direction` is 1 if the step fills the particle and −1 if it empties it.

    With none, and no comparison in the limit, a voltage or a filling is approached from where the `outputs` are. So
    is a temperature, which is otherwise an upper limit.
    """
    given = {"<": 1, ">": -1, "": 0}[limit.comparison]
    if isinstance(limit.value, Current):
        rate = case.c_rate(limit.value)
        if rate <= 0:
            return Event(limit.text, Distance(RATE, given, rate), 1e-5 * (-rate or SMALL_RATE))
        return Event(limit.text, Distance(RATE, given or 1, rate, absolute=True), 1e-5 * rate)
    value = limit.value
    if limit.kind == "drift":
        return Event(limit.text, Distance(VOLTAGE, given or 1, value, absolute=True), 1e-3 * value, of_rates=True)
    if limit.kind == "temperature":
        place = cell.place(TEMPERATURE)
        side = given or -abs(direction) or math.copysign(1, outputs[place] - value)
        return Event(limit.text, Distance(place, side, value), 1e-4)
    place, sign, tolerance = (VOLTAGE, direction, 1e-6) if limit.kind == "voltage" else (FILLING, -direction, 1e-8)
    side = given or sign or math.copysign(1, outputs[place] - value)
    return Event(limit.text, Distance(place, side, value), tolerance)


def model_events(cell: Cell) -> list[Event]:
    """Each is met when the first particle meets it."""
    count = cell.model.volumes.count
    events = enumerate(cell.model.events.items(), start=FILLING + len(cell.outputs))
    return [Event(name, Distance(place * count, count=count), tolerance) for place, (name, tolerance) in events]


def runaway(cell: Cell) -> Event:
    low, high = cell.model.potentials
    reach, middle = RUNAWAY + (high - low) / 2, (low + high) / 2
    distance = Distance(VOLTAGE, -1, reach, absolute=True, centre=middle, other=RATE, factor=cell.drop[0])
    return Event("runaway", distance, 0.1)


def _excursion(cell: Cell, outputs: Array) -> float:
    """How far the particle's own voltage is above, or below, the material's potentials."""
    voltage, (low, high) = outputs[VOLTAGE] + cell.drop[0] * outputs[RATE], cell.model.potentials
    return voltage - min(max(voltage, low), high)


def diagnosis(cell: Cell, outputs: Array) -> str:
    """The likeliest physical reason why the solver can go no further. Collective."""
    if reason := cell.model.trouble():
        return reason
    volumes, excursion, surface = cell.model.volumes, _excursion(cell, outputs), cell.model.surface_fillings()
    filling = volumes.highest(surface) if excursion < 0 else volumes.lowest(surface)
    state = f"the voltage is {outputs[VOLTAGE]:.3g} V, and the surface's filling {filling:.3g}"
    if cell.drive.by_power:
        return f"the cell cannot keep up this power: {state}. Lower it, or stop at a milder voltage limit"
    if abs(excursion) > 0.3:
        fault = "cannot take up" if excursion < 0 else "cannot give up"
        return f"the particle's surface {fault} lithium this fast: {state}. Stop at a milder voltage limit"
    return (
        f"the state changes more abruptly than the mesh can follow: {state}. "
        "Raise particle.resolution, or drive the particle more gently"
    )
