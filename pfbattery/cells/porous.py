"""A porous electrode against lithium, or against a porous anode.

The salt's concentration is m, in mol/L. ψ is what a lithium electrode would read in the electrolyte, and the solid is δ
above its collector. With porosity ε, openness f, and the slabs' reaction current S for each m³:

    ε ∂c/∂t = −∂N/∂x          N = −f D ∂c/∂x − (1 − t₊) i/F
    ∂i/∂x = −S                i = −f κ [∂ψ/∂x − 2 (RT/F) (1 − t₊) Θ ∂ln c/∂x]
    ∂(σ ∂δ/∂x)/∂x = −S        δ = 0 at the collector

A dilute electrolyte is the case Θ = 1, with Nernst and Einstein's κ.
"""

from operator import mul

import numpy as np
import ufl

from pfbattery.case import Case
from pfbattery.case.porous import MOLAR, Electrolyte, Property
from pfbattery.cells.composite import Composite
from pfbattery.cells.layers import ANODE, CATHODE, Stack
from pfbattery.cells.particles import Particles
from pfbattery.constants import FARADAY, GAS_CONSTANT, HOUR, Array, Expr
from pfbattery.errors import InputError
from pfbattery.fem.numbering import part
from pfbattery.fem.system import Block, Weight
from pfbattery.fem.volumes import ControlVolumes, Measure
from pfbattery.geometry.grid import Grid
from pfbattery.geometry.part import Part
from pfbattery.materials.laws import UFL

SALT = "Salt / 1"
# Of the concentration at the start. Where the salt runs out the reaction stops by itself, and the rest works on.
EXHAUSTED, TRACE = 3e-3, 1e-5  # what counts as none, and the least at which the properties are taken
WEIGHTS = np.array([0.1, 1.0, 1.0])  # A thousandth of the salt is worth 50 µV.


def properties(electrolyte: Electrolyte, m: Expr, thermal: float, volumes: ControlVolumes) -> tuple[Expr, ...]:
    """D, t₊, κ and Θ."""

    def at(given: Property | None, otherwise: Expr = None) -> Expr:
        return volumes.constant(given.scale) * given(m, UFL) if given else otherwise

    if (cation := electrolyte.cation_diffusivity) and (anion := electrolyte.anion_diffusivity):
        D, t = volumes.constant(2 * cation * anion / (cation + anion)), volumes.constant(cation / (cation + anion))
    else:
        D, t = at(electrolyte.diffusivity), at(electrolyte.transference_number)
    ideal = volumes.constant(FARADAY * MOLAR / thermal) * m * D / (2 * t * (1 - t))
    return D, t, at(electrolyte.conductivity, ideal), at(electrolyte.thermodynamic_factor, 1.0)


def _logarithm(m: Expr, least: Expr) -> Expr:
    """ln m, continued by its tangent: ψ must go on falling where the salt is gone, to stop the reaction there."""
    return ufl.ln(ufl.max_value(m, least)) + ufl.min_value(m / least - 1, 0)


class PorousCell(Composite):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr) -> None:
        assert case.electrolyte and case.area
        self.volumes, self._stack, self._case = volumes, (stack := Stack.of(case)), case
        constant, grad, x = volumes.constant, volumes.grad, volumes.points[:, 0]
        middles, thermal = x[volumes.space.dofmap.list].mean(axis=1), GAS_CONSTANT * case.temperature / FARADAY
        dx, dP, self._start = (
            stack.measures(volumes, middles),
            volumes.dV.measure,
            case.electrolyte.concentration / MOLAR,
        )

        unknown, free, foil = volumes.function(3), volumes.function(), volumes.function()
        (m, psi, delta), (v, q, z) = unknown, ufl.TestFunction(unknown.function_space)
        trace = constant(TRACE * self._start)
        activity, logarithms = ufl.max_value(m, trace), [_logarithm(value, trace) for value in volumes.at_vertices(m)]
        D, t, kappa, theta = properties(case.electrolyte, activity, thermal, volumes)
        drive = grad(psi)[0] - 2 * constant(thermal) * (1 - t) * theta * volumes.slope(logarithms)[0]
        lumped = volumes.mean(list(map(mul, volumes.at_vertices(m), volumes.at_vertices(v))))
        storage, rate, salt = 0, (1 - free) * delta * z * dP, 0
        pores = sum(layer.porosity * layer.thickness for layer in stack.layers.values())
        for name, layer in stack.layers.items():
            epsilon, f = constant(layer.porosity), constant(layer.openness)
            i = -f * kappa * drive
            N = -f * D * grad(m)[0] - (1 - t) * i / (FARADAY * MOLAR)
            storage += epsilon * lumped * dx[name]
            rate += -(N * grad(v)[0] + i * grad(q)[0]) * dx[name]
            salt += epsilon * m / constant(pores * self._start) * dx[name]

        members, equations = {}, []
        sides = {CATHODE: (case, voltage, x < stack.thickness * (1 - 1e-9)), ANODE: (case.of_anode(), 0.0, x > 0)}
        for name, (own, collector, inside) in sides.items():
            if not (own and own.electrode):
                continue
            layer, edges = own.electrode, stack.slabs(name)
            mean = Measure(dx[name].weight / constant(layer.thickness), dx[name].measure)
            try:
                particles = Particles(own, volumes, mean, stack.locate(name, middles), layer.slabs)
            except InputError as error:
                raise InputError(f"{'anode.' * (name == ANODE)}{error}") from None
            members[name if name == ANODE else ""], particles.values[:, 1] = particles, self._start
            counter = own.capacity / case.capacity * (name == ANODE)
            equations += particles.equations(collector + delta - psi, activity, counter)
            S = constant(own.capacity / case.area / HOUR / layer.thickness) * particles.reaction
            rate += S * q * dx[name]
            if layer.conductivity:
                free.x.array[inside & (np.abs(x - edges.mean()) <= layer.thickness / 2 * (1 + 1e-9))] = 1
                test = list(map(mul, volumes.at_vertices(free), volumes.at_vertices(z)))
                rate += (
                    constant(layer.conductivity) * grad(delta)[0] * volumes.slope(test)[0] - S * volumes.mean(test)
                ) * dx[name]
            if name == CATHODE:
                self.uptake = particles.reaction / HOUR * mean
        if not case.anode:
            assert case.lithium
            foil.x.array[:] = x == 0
            eta = -psi * foil / constant(thermal)
            rate -= foil * 2 * constant(case.lithium.exchange_current) * ufl.sqrt(activity) * ufl.sinh(eta / 2) * q * dP

        super().__init__(members)
        weight = Weight((WEIGHTS / [self._start, 1, 1]).tolist())
        stride = np.inf, 2 * thermal, np.inf
        self.equations = [
            *equations,
            Block(unknown=unknown, storage=storage, rate=rate, weight=weight, stride=stride),
        ]
        self.outputs = {**self.outputs, SALT: salt}
        self._values = unknown.x.array.reshape(-1, 3)
        self._values[:] = self._start, 0.0, 0.0
        if anode := members.get(ANODE):
            self._values[:, 1] = -anode.model.start_voltage
            self.start_voltage -= anode.model.start_voltage
            self.potentials = (
                self.potentials[0] - anode.model.potentials[1],
                self.potentials[1] - anode.model.potentials[0],
            )

    @staticmethod
    def grid(case: Case, ranks: int) -> Grid:
        return Stack.of(case).grid()

    def handle(self, event: str) -> str | None:
        return (reason := super().handle(event)) and (self.trouble() or reason)

    def trouble(self) -> str | None:
        volumes, (m, psi, _) = self.volumes, self._values.T
        if (least := volumes.lowest(m)) < EXHAUSTED * self._start:
            depth = volumes.lowest(volumes.points[m == least, 0])
            return (
                f"the electrolyte has run out of salt, {depth * 1e6:.3g} µm into the cell's "
                f"{self._stack.thickness * 1e6:.3g}. Lower the current, or make the electrode thinner or more porous"
            )
        if (anode := self._members.get(ANODE)) and (own := self._case.of_anode()):
            filling, surface = anode.shares @ anode.fillings(), anode.model.surface_fillings()
            giving = anode.values[:, 2].sum() < 0
            if volumes.lowest(surface) < 2e-3 if giving else volumes.highest(surface) > 1 - 2e-3:
                return (
                    f"the anode has {'no lithium' if giving else 'no room'} left at its surface, with a mean filling "
                    f"of {filling:.3g}. It is too small for this protocol, at {own.capacity / self._case.capacity:.3g} "
                    f"times the cathode's capacity. Make it thicker, start it {'fuller' if giving else 'emptier'}, "
                    "or stop at a voltage limit"
                )
        if (drop := volumes.highest(psi) - volumes.lowest(psi)) > 0.5:
            return (
                f"the electrolyte cannot carry this current: it takes {drop:.3g} V, and its salt is down to "
                f"{least:.3g} mol/L. Lower the current, or stop at a voltage limit"
            )
        return None

    def balances(self, curve: dict[str, Array]) -> dict[str, float]:
        errors = {"salt_balance_error": float(np.abs(curve[SALT] - 1).max(initial=0))}
        if own := self._case.of_anode():
            total = curve["Filling / 1"] + curve["Anode Filling / 1"] * own.capacity / self._case.capacity
            errors["cell_lithium_balance_error"] = float(np.abs(total - total[:1]).max(initial=0))
        return errors

    def parts(self) -> dict[str, Part]:
        def particles(name: str, member: Particles) -> Part:
            edges = self._stack.slabs(name)
            return member.part((edges[1:] + edges[:-1]) / 2)

        parts = {"particles": particles(CATHODE, self._main), "electrolyte": part(self.volumes, self._profiles)}
        return parts | {name: particles(name, own) for name, own in self._members.items() if name}

    def _profiles(self) -> dict[str, Array]:
        """`filling` is the slabs' mean, and zero in the separator."""
        x, (m, psi, delta) = self.volumes.points[:, 0], self._values.T
        filling = np.zeros_like(x)
        for name, member in self._members.items():
            edges = self._stack.slabs(name or CATHODE)
            means = np.bincount(member.slab, member.shares * member.fillings()) * (len(edges) - 1)
            inside = np.abs(x - edges.mean()) <= np.ptp(edges) / 2 * (1 + 1e-9)
            filling[inside] = np.interp(x[inside], (edges[1:] + edges[:-1]) / 2, means)
        return {
            "filling": filling,
            "concentration": MOLAR * m.clip(0),
            "electrolyte_potential": psi,
            "solid_drop": delta,
        }
