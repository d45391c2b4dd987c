"""A particle in a circuit that drives it by current, voltage, power or load.

Three numbers for each particle join the model's unknowns: the particle's potential V, the C-rate I (positive on
discharge), and the charge Q that has passed, as a filling.

    uptake = I/3600 s          I and V − RI are as the drive says          dQ/dt = I/3600 s

A double layer C takes −C dV/dt of the current, and `Parasitics` add their own currents and voltages.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from pfbattery.case import Case
from pfbattery.cells.drive import Drive
from pfbattery.cells.heat import Balance
from pfbattery.cells.parasitics import Parasitics
from pfbattery.cells.solid import solid
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Array, Indices
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.holding import holding
from pfbattery.fem.numbering import row_numbers
from pfbattery.fem.numbers import integrals, once, times
from pfbattery.fem.system import Block, System, Weight
from pfbattery.fem.tasks import InTurn, Joined, Least, Task
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.part import Part
from pfbattery.inputs.live import pinned, starting
from pfbattery.materials.equilibrium import Rest
from pfbattery.modelling.clock import Clock
from pfbattery.modelling.electrode import Electrode
from pfbattery.parallel.spread import Rows
from pfbattery.results.curve import DOUBLE_LAYER, FIRST_LOSS, NET_CHARGE, SIDE_CHARGE

# Places in `Cell.observe`, times the number of particles. The other outputs follow, then the model's distances.
VOLTAGE, RATE, PASSED, FILLING = range(4)
SMALL_RATE = 1e-4  # Errors in the current are relative to it, down to this C-rate.
ROUNDING = 1e-8  # the C-rate that a voltage's last digits are worth at a surface without kinetics


class Cell:
    """The model is the material's own, unless another `kind` is given."""

    def __init__(self, case: Case, volumes: ControlVolumes, kind: Callable[..., Electrode] = solid) -> None:
        self.clock, circuit = Clock(volumes, case.temperature), volumes.numbers((3,))
        self.heat = heat = Balance(case, volumes, self.clock) if case.heated else None
        V, I, Q = circuit
        a, b, c = ufl.TestFunction(circuit.function_space)
        self.model = kind(case, volumes, self.clock, V)
        self.circuit = circuit.x.array.reshape(-1, 3)
        starting(self.circuit, lambda: (self.model.start_voltage, 0.0, 0.0))

        self._case, self._parameters = case, volumes.parameters
        drop = volumes.parameters("drop", lambda: case.resistance * case.capacity / HOUR)
        counter, given = any(np.any(own.counter) for own in self.model.equations), case.cell
        self.parasitics = parasitics = (
            Parasitics(case, volumes, self.clock, V, I, self.model, counter=counter)
            if given.rc_pairs or given.side_reaction or pinned(lambda: given.first_charge_loss is not None)
            else None
        )
        series, inner = (drop * I + parasitics.drop, I + parasitics.diverted) if parasitics else (drop * I, I)
        self.drive = Drive(volumes, self.clock.time, V - series, I)
        share = volumes.parameters("active_share", 1.0)  # of the mass: a fit lets it vary from pulse to pulse
        balance = times(self.model.uptake, a) - once(volumes, (inner * a + I * c) / (share * HOUR))
        stored, charges = Q * c, dict(parasitics.outputs if parasitics else {})
        # Particles that have potentials of their own hold theirs.
        layered = given.double_layer_in_time and DOUBLE_LAYER not in self.model.outputs
        self._capacitance = volumes.constant(lambda: self.model.double_layer(case) / case.capacity if layered else 0)
        ampere_hours = volumes.constant(lambda: case.capacity / HOUR)
        if layered:
            held = self._capacitance * (V - volumes.constant(lambda: self.model.start_voltage))
            stored -= held * a
            charges[DOUBLE_LAYER] = once(volumes, ampere_hours * held)
        small_rate = max(SMALL_RATE, ROUNDING / case.solver.tolerance)
        equation = Block(
            unknown=circuit,
            storage=once(volumes, stored),
            rate=balance + once(volumes, self.drive.residual * b),
            weight=Weight((1.0, 0.05 / self.model.ripple, 1.0), floor=(0.0, small_rate, 0.0)),
            stride=(2 * BOLTZMANN * case.temperature / CHARGE, np.inf, np.inf),
            conserved=(1.0, 0.0, -1.0),
            counter=(0.0, 0.0, float(counter)),
        )
        timed: list[Task] = [self.drive.refresh, *[self.clock.refresh] * bool(self.clock.followers)]
        advancing = self.model.advancing
        longest = Least.of_all(Joined(advancing, [1] * len(advancing)), len(advancing))
        self.optional = [parasitics.block] if parasitics else []
        """The blocks, just before the circuit's, that a run may lack and still start from one that has them."""
        self.optional += heat.equations(self.model, V * inner, series * I) if heat else []
        self.system = System(
            equations=[*self.model.equations, *self.optional, equation],
            time=self.drive.time,
            step=self.clock.step,
            refresh=InTurn([*timed, *self.model.refreshers, *(parasitics.refreshers if parasitics else ())]),
            advance=longest if advancing else System.advance,
            max_order=self.model.max_order,
        )
        self.outputs = {**self.model.outputs, **(heat.outputs() if heat else {}), **charges}
        """The curve's columns from the filling on."""
        self._diverted = [self.place(name) for name in (SIDE_CHARGE, FIRST_LOSS, DOUBLE_LAYER) if name in self.outputs]
        if self._diverted:
            self.outputs[NET_CHARGE] = once(volumes, -ampere_hours * Q)
        forms = [*(once(volumes, own) for own in (V - series, I, Q)), *self.outputs.values()]
        sizes = [len(forms) * volumes.count, *[volumes.count] * len(self.model.distances)]
        self.observe = Joined([integrals(volumes, forms), *self.model.distances], sizes)
        """Gives the outputs of the loaded state."""

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.system)

    @property
    def drop(self) -> Array:
        """Across the series resistance, in volts for each C."""
        return self._parameters["drop"]

    def place(self, column: str) -> int:
        """Of one of the `outputs`, in `observe`."""
        return FILLING + list(self.outputs).index(column)

    def unaccounted(self, outputs: Array) -> Array:
        """The filling less all the charge that has reached the particles, which is constant. Rows are of `observe`."""
        diverted = outputs[..., self._diverted].sum(axis=-1) / (self._case.capacity / HOUR)
        return outputs[..., FILLING] - outputs[..., PASSED] - diverted

    @contextmanager
    def responding(self, moving: bool | None) -> Iterator[None]:
        """See `Electrode.responding`. A double layer across the whole model is left out, for a spectrum to add."""
        with (
            holding(self._capacitance, 0.0),
            self.model.responding(moving),
            self.parasitics.responding() if self.parasitics else nullcontext(),
        ):
            yield

    def set(self, name: str, value: Array | float) -> None:
        """A parameter of the circuit's forms or of the particles', with no change to the case."""
        for parameters in (self._parameters, self.model.parameters):
            parameters.set(name, value)

    def settle(self, rest: Rest) -> None:
        self.model.settle(rest)
        self.circuit[:] = rest.voltage, 0.0, 0.0

    def parts(self) -> dict[str, Part]:
        return self.model.parts()

    def numbering(self, unknown: fem.Function) -> Indices:
        return row_numbers(unknown)

    def save(self) -> dict[str, Rows]:
        return self.model.save()

    def restore(self, saved: Mapping[str, Rows]) -> None:
        self.model.restore(saved)
