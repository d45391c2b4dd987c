"""A particle in a circuit that drives it by current, voltage, power or load.

Three numbers for each particle join the model's unknowns: the particle's potential V, the C-rate I (positive on
discharge), and the charge Q that has passed, as a filling.

    uptake = I/3600 s          I and V − RI are as the drive says          dQ/dt = I/3600 s
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.cells.drive import Drive
from pfbattery.cells.heat import Balance
from pfbattery.cells.solid import solid
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Indices
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.numbering import row_numbers
from pfbattery.fem.numbers import integrals, once, times
from pfbattery.fem.system import Block, System, Weight
from pfbattery.fem.tasks import InTurn, Joined, Least, Task
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.part import Part
from pfbattery.modelling.clock import Clock
from pfbattery.modelling.electrode import Electrode
from pfbattery.parallel.spread import Rows

# Places in `Cell.observe`, times the number of particles. The other outputs follow, then the model's distances.
VOLTAGE, RATE, PASSED, FILLING = range(4)
SMALL_RATE = 1e-4  # Errors in the current are relative to it, down to this C-rate.
ROUNDING = 1e-8  # the C-rate that a voltage's last digits are worth at a surface without kinetics


class Cell:
    """The model is the material's own, unless another `kind` is given. Each `sharing` particles share a circuit."""

    def __init__(
        self, case: Case, volumes: ControlVolumes, kind: Callable[..., Electrode] = solid, sharing: int = 1
    ) -> None:
        self.clock, circuit = Clock(volumes, case.temperature), volumes.numbers((3,))
        if sharing > 1:
            circuit = volumes.grouped(volumes.particle_of_cell // sharing, volumes.count // sharing, (3,))
        self.heat = heat = Balance(case, volumes, self.clock) if case.heated else None
        V, I, Q = circuit
        a, b, c = ufl.TestFunction(circuit.function_space)
        self.model = kind(case, volumes, self.clock, V)
        self.circuit = circuit.x.array.reshape(-1, 3)
        self.circuit[:] = self.model.start_voltage, 0.0, 0.0

        drop = volumes.parameters("drop", case.resistance * case.capacity / HOUR)
        self.drop = volumes.parameters["drop"]
        """Across the series resistance, in volts for each C."""
        self.drive = Drive(volumes, self.clock.time, V - drop * I, I)
        self.drives = self.drive.rows
        share = volumes.parameters("active_share", 1.0)  # of the mass: a fit lets it vary from pulse to pulse
        balance = times(self.model.uptake, a) - once(volumes, I / (share * HOUR) * (a + c))
        small_rate = max(SMALL_RATE, ROUNDING / case.solver.tolerance)
        equation = Block(
            unknown=circuit,
            storage=once(volumes, Q * c),
            rate=balance + once(volumes, self.drive.residual * b),
            weight=Weight((1.0, 0.05 / self.model.ripple, 1.0), floor=(0.0, small_rate, 0.0)),
            stride=(2 * BOLTZMANN * case.temperature / CHARGE, np.inf, np.inf),
            conserved=(1.0, 0.0, -1.0),
            counter=(0.0, 0.0, float(any(np.any(own.counter) for own in self.model.equations))),
        )
        timed: list[Task] = [self.drive.refresh, *[self.clock.refresh] * bool(self.clock.followers)]
        advancing = self.model.advancing
        longest = Least.of_all(Joined(advancing, [1] * len(advancing)), len(advancing))
        self.system = System(
            equations=[*self.model.equations, *(heat.equations(self.model, V, drop * I, I) if heat else ()), equation],
            time=self.drive.time,
            step=self.clock.step,
            refresh=InTurn([*timed, *self.model.refreshers]),
            advance=longest if advancing else System.advance,
            max_order=self.model.max_order,
        )
        self.outputs = {**self.model.outputs, **(heat.outputs() if heat else {})}
        """The curve's columns from the filling on."""
        forms = [*(once(volumes, own) for own in (V - drop * I, I, Q)), *self.outputs.values()]
        sizes = [len(forms) * volumes.count, *[volumes.count] * len(self.model.distances)]
        self.observe = Joined([integrals(volumes, forms), *self.model.distances], sizes)
        """Gives the outputs of the loaded state."""

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.system)

    def place(self, column: str) -> int:
        """Of one of the `outputs`, in `observe`."""
        return FILLING + list(self.outputs).index(column)

    def parts(self) -> dict[str, Part]:
        return self.model.parts()

    def numbering(self, unknown: fem.Function) -> Indices:
        return row_numbers(unknown)

    def save(self) -> dict[str, Rows]:
        return self.model.save()

    def restore(self, saved: Mapping[str, Rows]) -> None:
        self.model.restore(saved)
