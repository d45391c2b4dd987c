"""A cell's impedance at its present state, and what the user should know about that state."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pfbattery.case import Case
from pfbattery.cells.cell import FILLING, RATE, Cell
from pfbattery.constants import HOUR, Array, Complex
from pfbattery.modelling.reaction import CONTACT
from pfbattery.protocol.impedance import Impedance
from pfbattery.solver.response import PROBES, Response, linearised
from pfbattery.solver.stepper import StepFailure, Stepper

# A state is unsettled if it carries this C-rate, or if its voltage moves this far in a period, or in this time.
LOADED, DRIFT, PATIENCE = 1e-3, 1e-3, 1000.0
COARSE = 0.02  # the share of |Z| that the mesh may cost, by a rough estimate


class Probe(NamedTuple):
    """A linearised cell, the forcing of one more C of discharge, and the weights that pick its own voltage."""

    response: Response
    forcing: Array
    voltage: Array

    def __call__(self, frequency: Array) -> Complex:
        """Without what is in series and the double layer, in volts for each C."""
        return -self.response(2j * np.pi * frequency.astype(complex), self.forcing, self.voltage)


@contextmanager
def probed(cell: Cell, stepper: Stepper, moving: bool | None) -> Iterator[Probe]:
    """The current that flows goes on flowing. This leaves the drive set to it. Collective."""
    assembler, rate = stepper.assembler, float(cell.observe()[RATE])
    voltage = np.zeros(assembler.rows[-1].stop)
    voltage[assembler.rows[-1]][:1] = 1.0  # on the rank that owns the circuit
    cell.drive.set_current(rate + 1)
    with cell.responding(moving), linearised(assembler, stepper.newton) as response:
        raised = response.rates()
        cell.drive.set_current(rate)
        yield Probe(response, response.rates() - raised, voltage)


def spectrum(case: Case, cell: Cell, stepper: Stepper, step: Impedance) -> tuple[Complex, list[str]]:
    """In ohms at the step's frequencies, with the warnings. Collective."""
    frequency, ohms = step.frequencies, HOUR / case.capacity
    with probed(cell, stepper, step.moving) as probe:
        inner = ohms * (probe(frequency) - (0 if case.material.kinetics else CONTACT))
    with probed(cell, stepper, None) as probe:
        doubts = [_unsettled(cell, probe, max(PATIENCE, 1 / frequency.min())), _unstable(probe)]
    bypassed = 1 / (1 / inner + 2j * np.pi * frequency * cell.model.double_layer(case))
    whole = case.resistance + bypassed
    for pair in (case.cell.rc_pairs or {}).values():
        factor = pair.factor_at(stepper.outputs[FILLING])
        whole += factor * case.ohms(pair.resistance) / (1 + 2j * np.pi * frequency * pair.time_constant)

    # On cells of even width h, lumped storage makes the admittance of diffusion √(1 + iωh²/4D) times too large.
    excess = np.abs(np.sqrt(1 + 0.5j * np.pi * frequency * cell.model.surface_time()) - 1)
    wrong = excess * np.abs(inner.imag) * np.abs(bypassed / inner) ** 2 > COARSE * np.abs(whole)
    if wrong.any():
        doubts.append(
            f"is inexact from {frequency[wrong].min():.2g} Hz up, where the signal hardly passes the mesh's outermost "
            "cells. Raise particle.resolution or particle.grading, or use a finer mesh"
        )
    return whole, [doubt for doubt in doubts if doubt]


def _unsettled(cell: Cell, probe: Probe, time: float) -> str | None:
    if abs(rate := cell.observe()[RATE]) > LOADED:
        return f"is of an unsettled state: {abs(rate):.2g}C still flows, and the state moves on. Put a rest before it"
    try:
        drift = probe.response.real(1 / time, -probe.response.rates(), probe.voltage)
    except StepFailure:
        return None
    if abs(drift) > DRIFT:
        return (
            f"is of an unsettled state: the voltage moves by about {abs(drift) * 1e3:.2g} mV in the next {time:.3g} s. "
            "Put a longer rest before it"
        )
    return None


def _unstable(probe: Probe) -> str | None:
    if rate := probe.response.growth():
        return (
            f"is of an unstable state: a disturbance grows e-fold in {1 / rate:.2g} s, so a real cell would leave it. "
            "Come to this filling by a discharge or a charge, and rest"
        )
    try:
        falling = probe.response.real(PROBES[0], probe.forcing, probe.voltage) < 0
    except StepFailure:
        return None
    if not falling:
        return "is of a state that is unstable at a fixed voltage, since the voltage rises with the filling there"
    return None
