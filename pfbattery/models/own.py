"""A user's weak forms as a model. What the cell needs beside them is derived: the filling, the uptake and the start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.corealg.traversal import unique_pre_traversal

from pfbattery.case import Case
from pfbattery.constants import BOLTZMANN, CHARGE, HOUR, Array, Expr
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.fem import system
from pfbattery.fem.assembly import Vectors
from pfbattery.fem.numbers import integrals, once
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.inputs.code import blaming, file_of
from pfbattery.materials.laws import ideal_potential
from pfbattery.materials.own import OwnMaterial
from pfbattery.models.base import FILLING, Model, Profile, starting_filling
from pfbattery.models.surface import Surface, inside

# The names of the results' own fields.
TAKEN = ("filling", "mean_filling", "particle", "radius", "share", "depth")


@dataclass(frozen=True, kw_only=True)
class Equation:
    """d/dt storage + rate = 0, with both forms linear in the test function of `unknown`."""

    unknown: fem.Function
    rate: ufl.Form
    storage: ufl.Form | None = None
    lithium: bool = False
    """Whether `storage` is lithium, as a share of all sites."""


class Particle:
    """What `Model.equations` writes its forms on. Lengths are in metres, and times in seconds."""

    def __init__(self, case: Case, volumes: ControlVolumes, surface: Surface) -> None:
        assert isinstance(case.material, OwnMaterial)
        self.dV, self.dx, self.ds = volumes.dV, volumes.dx, volumes.ds
        self.temperature = float(case.temperature)
        self.thermal_voltage: Expr = volumes.constant(BOLTZMANN * case.temperature / CHARGE)
        self.initial_filling: Array = starting_filling(case, volumes)

        self._volumes, self._surface, self._uniform = volumes, surface, case.particle.uniform
        self._keys = dict(case.material.own) | {"density": case.material.density}
        self._keys["site_density"] = case.material.sites
        self._at_nodes = volumes.particle if self._uniform else np.arange(len(volumes.points))
        self._fields: dict[str, fem.Function] = {}
        self._gradients: set[Expr] = set()
        self._potentials: list[Expr] = []
        self._influxes: dict[fem.Constant, Expr] = {}

    def parameter(self, key: str) -> Expr:
        """A key's number, such that a new value needs no compiling and a population can vary it."""
        numbers = [name for name, value in self._keys.items() if isinstance(value, int | float)]
        if key not in numbers:
            raise LookupError(f"no key {quoted(key)} holds a number. {suggest(str(key), numbers)}")
        # A population knows a material's potential by the shift that it gives to it.
        return self._volumes.parameters("potential_shift" if key == "potential" else key, self._keys[key])

    def field(self, name: str, start: Array | float) -> tuple[fem.Function, Expr]:
        """A new unknown and its test function. The results have it under this name."""
        if not (isinstance(name, str) and name.isidentifier()) or name in (*TAKEN, *self._fields):
            raise ValueError(f"{quoted(name)} is taken, or is not one word. Give the field another name")
        if isinstance(start, ufl.core.expr.Expr):
            raise TypeError("a field starts from numbers, not from UFL. Write a key as self.KEY there")
        unknown = self._fields[name] = self._volumes.numbers() if self._uniform else self._volumes.function()
        unknown.x.array[self._at_nodes] = start
        return unknown, ufl.TestFunction(unknown.function_space)

    def grad(self, u: Expr) -> Expr:
        self._gradients.add(ufl.grad(u))
        return self._volumes.grad(u)

    def reaction(self, filling: Expr, potential: Expr, mu: Expr | None = None) -> Expr:
        """The inward flux, in filling times m/s, where the surface has this filling and potential at rest."""
        c, surface = inside(filling), self._surface
        # A number stands in for it until the forms have been checked.
        flux = self._volumes.constant((1 + len(self._influxes)) / (HOUR * self._volumes.area))
        self._influxes[flux] = surface.influx(c, ideal_potential(c) if mu is None else mu, surface.eta(potential))
        self._potentials.append(potential)
        return flux


class Own(Model):
    def __init__(self, case: Case, volumes: ControlVolumes, voltage: Expr, activity: Expr = 1.0) -> None:
        assert isinstance(case.material, OwnMaterial)
        own, surface = case.material.own, Surface(case, volumes, voltage, activity)
        self.volumes, self._particle = volumes, (particle := Particle(case, volumes, surface))
        with blaming(file_of(own.equations)):
            given = own.equations(particle)
            _check_forms(given, particle)
            lithium = [equation for equation in given if equation.lithium]
            self.outputs = {FILLING: sum(_whole(equation.storage) for equation in lithium)}
            self._stored, self._stores = Vectors([equation.storage for equation in lithium]), len(lithium)
            self._fillings = integrals(volumes, [self.outputs[FILLING]])
            self.start_voltage = self._checked_start()
            _check_balance(lithium, particle)

        influx = sum(particle._influxes.values())
        self.equations = [*surface.equations(influx), *map(self._for_the_solver, given)]
        self.uptake = influx * volumes.ds
        self.potentials = self.start_voltage, self.start_voltage

    def _for_the_solver(self, equation: Equation) -> system.Block:
        nothing = self.volumes.constant(0) * ufl.TestFunction(equation.unknown.function_space) * self.volumes.dV
        return system.Block(
            unknown=equation.unknown,
            storage=nothing if equation.storage is None else equation.storage,
            rate=ufl.replace(equation.rate + nothing, self._particle._influxes),
            conserved=float(equation.lithium),
        )

    def _checked_start(self) -> float:
        """The surface's mean potential."""
        volumes, particle = self.volumes, self._particle
        wanted, found = volumes.mean_of(particle.initial_filling) / volumes.count, self._fillings().mean()
        if not abs(found - wanted) < 1e-6:
            raise InputError(
                f"material.model: its fields start with a filling of {found:.6g}, but particle.initial_filling is "
                f"{wanted:.6g}. Check their starts, and which equations have lithium=True."
            )
        potentials = integrals(volumes, [once(volumes, potential) for potential in particle._potentials])()
        if not np.isfinite(potentials).all():
            raise InputError("particle.initial_filling: the model has no finite potential there. Move it.")
        return float(potentials.mean())

    def profiles(self) -> list[Profile]:
        return [] if self._particle._uniform else [Profile(self.volumes, lambda: self.fields()["filling"])]

    def fields(self) -> dict[str, Array]:
        volumes, particle = self.volumes, self._particle
        if particle._uniform:
            filling = self._fillings()[volumes.particle]
        else:
            filling = volumes.with_ghosts(self._stored().reshape(self._stores, -1).sum(axis=0)) / volumes.shares.x.array
        return {"filling": filling} | {name: u.x.array[particle._at_nodes] for name, u in particle._fields.items()}


def _whole(form: ufl.Form) -> ufl.Form:
    """With 1 for the test function."""
    return ufl.replace(form, {form.arguments()[0]: 1.0})


def _check_forms(given: Sequence[Equation], particle: Particle) -> None:
    def refusal(text: str) -> InputError:
        return InputError(f"material.model: {text}")

    if not isinstance(given, Sequence) or not all(isinstance(equation, Equation) for equation in given):
        raise refusal(f"its equations() gave {quoted(given)}. Return a list with an Equation for each field.")
    for name, unknown in particle._fields.items():
        if len(found := [equation for equation in given if equation.unknown is unknown]) != 1:
            raise refusal(f"{len(found)} equations have the field {name} as their unknown. Give it one.")
        forms = {"rate": found[0].rate}
        forms |= {"storage": found[0].storage} if found[0].lithium or found[0].storage is not None else {}
        for key, form in forms.items():
            if not isinstance(form, ufl.Form):
                raise refusal(f"the {key} of {name} is no form. Multiply it by the test function, and dV, dx or ds.")
            try:
                check_form_arity(ufl.algorithms.expand_derivatives(form), [ufl.TestFunction(unknown.function_space)])
            except ArityMismatch:
                raise refusal(f"the {key} of {name} must have the test function once in each term.") from None
            for slip in filter(None, (_slip(term, key, particle) for term in form.integrals())):
                raise refusal(f"the {key} of {name} {slip}.")
    if len(given) != len(particle._fields):
        raise refusal("an equation's unknown is not a field. Make it with particle.field.")
    if not any(equation.lithium for equation in given) or not particle._influxes:
        raise refusal("it takes up no lithium. It needs a particle.reaction, and an Equation with lithium=True.")


def _slip(term: ufl.Integral, key: str, particle: Particle) -> str | None:
    """What is valid UFL, but would give a wrong answer on a scaled mesh of control volumes."""
    at_nodes, nodes = term.integral_type() == "vertex", set(unique_pre_traversal(term.integrand()))
    gradients = {node for node in nodes if isinstance(node, ufl.classes.CompoundDerivative)}
    if not (at_nodes or term.metadata()):
        return "uses a measure of UFL's. Use particle.dV, particle.dx or particle.ds"
    if gradients - particle._gradients:
        return "uses a gradient of UFL's. Use particle.grad"
    if gradients and at_nodes:
        return "has a gradient within dV. Use dx for that term"
    return "is taken in the cells. Use dV" if key == "storage" and term.integral_type() == "cell" else None


def _check_balance(lithium: Sequence[Equation], particle: Particle) -> None:
    """A term that is missing shows here at once. A leak that opens later shows in the run's lithium balance."""
    volumes, arrays = particle._volumes, [unknown.x.array for unknown in particle._fields.values()]
    entering = sum(particle._influxes) * ufl.TestFunction(lithium[0].unknown.function_space) * volumes.ds
    rates = Vectors([*(equation.rate for equation in lithium if not equation.rate.empty()), entering])
    starts = [array.copy() for array in arrays]
    for k, array in enumerate(arrays):  # Out of equilibrium, where a source would be zero anyway.
        array += (0.5 - array) / (10 + k) + 1e-3 / (1 + k)
    rows = rates()
    for array, start in zip(arrays, starts, strict=True):
        array[:] = start
    if abs(volumes.comm.allreduce(rows.sum())) > 1e-6 * volumes.comm.allreduce(np.abs(rows).sum()):
        raise InputError(
            "material.model: it does not conserve lithium. The rates of the equations with lithium=True must add up "
            "to -j*v*ds for each reaction j: check that term, and that what one field loses another gains."
        )
