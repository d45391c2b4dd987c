"""A real cell's parts around its electrode: RC pairs in series, and two currents that pass the electrode by.

V is the electrode's voltage and I the cell's C-rate, positive on discharge. Charges are fillings.

    τ dJ/dt = I − J                                         through each pair's resistance R g(X)
    dX/dt = I/3600 s + dS/dt + dL/dt                        the mean filling, as the charge tells it
    dS/dt = i₀ exp(±α (V − V₀) e/kT)                        the side reaction, with the sign of i₀
    dL/dt = f dP/dt                                         the share f that is lost of the first charge P
    dP/dt = exp(−D/w) max(−I, 0)/3600 s                     which ends as the discharge D after it passes w
    dD/dt = [1 − exp(−P²/w²)] max(I, 0)/3600 s

The first charge ends by an equation, and not at a step of the protocol, so that sweeps, holds and waveforms need no
rules of their own, and checkpoints and sensitivities no further state.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.case.parasitics import RCPair
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Expr
from pfbattery.fem.assembly import Functionals
from pfbattery.fem.holding import holding
from pfbattery.fem.nodal import Tangents
from pfbattery.fem.numbers import once
from pfbattery.fem.system import Block, Weight
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.inputs.live import Live, filled, pinned, starting
from pfbattery.modelling.clock import Clock
from pfbattery.modelling.electrode import FILLING, Electrode
from pfbattery.results.curve import FIRST_LOSS, SIDE_CHARGE

REVERSAL = 0.01  # w, of the capacity: far above what noise or a double layer passes, and far below any real discharge
# V for each C, as in a usual coin cell. A smaller pair is followed as closely, for the sake of its sensitivities.
LEAST_DROP = 0.1
MEAN_FILLING = "mean filling"  # No pair's name has a space.


class Parasitics:
    """A part that the case leaves out is there with the value zero, so that trying it compiles no equation anew."""

    def __init__(
        self, case: Case, volumes: ControlVolumes, clock: Clock, V: Expr, I: Expr, model: Electrode, *, counter: bool
    ) -> None:
        cell, constant, pairs = case.cell, volumes.constant, case.cell.rc_pairs or {}
        varied = pinned(lambda: tuple(name for name, pair in pairs.items() if pair.factor))
        self._carried = ["first charge", "discharge since", *pairs, *[MEAN_FILLING] * bool(varied)]
        unknown = volumes.numbers((size := 2 + len(self._carried),))
        (S, L, P, D, *currents), (s, l, p, d, *tests) = unknown, ufl.TestFunction(unknown.function_space)
        self._values, self.refreshers = unknown.x.array, list[Tangents]()

        side = cell.side_reaction
        keys = Live(lambda: (side.current, side.transfer_coefficient, side.potential or 0) if side else (0, 0, 0))
        slope = constant(lambda: math.copysign(keys()[1], keys()[0] or 1) * CHARGE / BOLTZMANN)
        exponent = slope / clock.temperature_on(volumes) * (V - constant(lambda: keys()[2]))
        oxidation = constant(lambda: keys()[0] / case.capacity) * ufl.exp(exponent)

        self._share = constant(lambda: cell.first_charge_loss or 0)
        first = ufl.exp(-D / REVERSAL) * ufl.max_value(-I, 0) / HOUR
        since = (1 - ufl.exp(-((P / REVERSAL) ** 2))) * ufl.max_value(I, 0) / HOUR
        lost = self._share * first

        storage, rate = S * s + L * l + P * p + D * d, -oxidation * s - lost * l - first * p - since * d
        factors = dict[str, Expr]()
        if varied:
            X, x = currents.pop(), tests.pop()
            storage, rate = storage + X * x, rate - (I / HOUR + oxidation + lost) * x
            starting(self._values[-1:], _mean_filling(model))
            for name in varied:
                value, slope, point = line = volumes.numbers((3,))
                tangent = Live(lambda pair=pairs[name]: pair.factor.tangent)  # type: ignore[misc]
                self.refreshers.append(Tangents(tangent, self._values[-1:], line))
                factors[name] = value + slope * (X - point)
        for pair, J, test in zip(pairs.values(), currents, tests, strict=True):
            storage += constant(lambda pair=pair: pair.time_constant) * J * test  # type: ignore[misc]
            rate += (J - I) * test
        drops = [Live(lambda own=own: case.ohms(own.resistance) * case.capacity / HOUR) for own in pairs.values()]  # type: ignore[misc]
        weights = np.ones(size)
        filled(weights[4 : 4 + len(pairs)], lambda: list(map(_weight, drops, pairs.values())))
        others = [0.0] * len(self._carried)
        self.block = Block(
            unknown=unknown,
            storage=once(volumes, storage),
            rate=once(volumes, rate),
            weight=Weight(weights),
            conserved=(-1.0, -1.0, *others),
            counter=(float(counter), float(counter), *others),
        )
        self.drop = sum(
            constant(drop) * factors.get(name, 1) * J for name, drop, J in zip(pairs, drops, currents, strict=True)
        )
        """Across all the pairs, in volts."""
        self.diverted = (oxidation + lost) * HOUR
        """The C-rate of charge that never reaches the electrode."""
        counted = {SIDE_CHARGE: (S, side), FIRST_LOSS: (L, pinned(lambda: cell.first_charge_loss is not None))}
        ampere_hours = constant(lambda: case.capacity / HOUR)
        self.outputs = {
            name: once(volumes, ampere_hours * charge) for name, (charge, given) in counted.items() if given
        }

    def memory(self) -> dict[str, float]:
        """What a run that starts from this one takes over. It counts its own losses from zero."""
        return dict(zip(self._carried, self._values[2:].tolist(), strict=True))

    def go_on_from(self, memory: Mapping[str, float], filling: float) -> None:
        self._values[2:] = [memory.get(name, filling if name == MEAN_FILLING else 0.0) for name in self._carried]

    @contextmanager
    def responding(self) -> Iterator[None]:
        """The first charge's loss has a kink at zero current, and so no linear response."""
        with holding(self._share, 0.0):
            yield


def _mean_filling(model: Electrode) -> Callable[[], float]:
    integral = Functionals([model.outputs[FILLING]])

    def filling() -> float:
        model.refresh()
        return float(integral()[0])

    return filling


def _weight(drop: Live[float], pair: RCPair) -> float:
    return max(drop() * (pair.factor.samples()[1].max() if pair.factor else 1), LEAST_DROP)
