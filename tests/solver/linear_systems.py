"""Small systems on unit cubes, written as blocks, for the tests of the preconditioner. Run it to solve each once."""

from contextlib import ExitStack
from itertools import combinations, permutations

from mpi4py import MPI

import numpy as np
import ufl
from ufl import dot, inner, ln

from pfbattery.fem.assembly import Assembler
from pfbattery.fem.numbers import body_mean, determined, once
from pfbattery.fem.system import Block, System
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.geometry.grid import Grid
from pfbattery.solver.newton import Newton

PENALTY = 1e50
OPEN = ExitStack()  # of the solvers


def cubes(cells, count=1, comm=MPI.COMM_WORLD):
    """`count` separate ones of different sizes, which react at x = 0."""
    nodes = np.arange((cells + 1) ** 3).reshape([cells + 1] * 3)
    points, steps = np.argwhere(nodes >= 0) / cells, np.array(nodes.strides) // nodes.itemsize
    paths = [np.r_[0, np.cumsum(order)] for order in permutations(steps)]
    tetrahedra = np.add.outer(nodes[:-1, :-1, :-1].ravel(), paths).reshape(-1, 4)
    facets = tetrahedra[points[tetrahedra[:, 2], 0] == 0, :3]
    joined = (np.concatenate([own + k * nodes.size for k in range(count)]) for own in (tetrahedra, facets))
    points = np.concatenate([points * (1 + k / count) + [0, 3 * k, 0] for k in range(count)])
    return ControlVolumes(comm, Grid(points, *joined, 1.0) if comm.rank == 0 else None)


class Body:
    """Collects the blocks. A voltage drives the reaction, so that every system has a border."""

    def __init__(self, volumes):
        self.volumes, self.voltage, self.blocks, self.numbers = volumes, volumes.numbers(), [], []
        self.dV, self.dx, self.ds, self.number = volumes.dV, volumes.dx, volumes.ds, volumes.constant
        self.x = volumes.points[:, 0]

    def field(self, values=0.0, width=1):
        unknown = self.volumes.function(width)
        unknown.x.array[:] = values
        return unknown, ufl.TestFunction(unknown.function_space)

    def flux(self, diffusivity, u, v):
        return diffusivity * dot(self.volumes.grad(u), self.volumes.grad(v)) * self.dx

    def reaction(self, potential, v):
        influx = self.voltage - potential
        self.numbers.append(determined(self.voltage, self.volumes, once(self.volumes, influx)))
        return -influx * v * self.ds

    def add(self, unknown, rate, storage=None, **keys):
        nothing = self.number(0) * inner(unknown, ufl.TestFunction(unknown.function_space)) * self.dV
        self.blocks.append(Block(unknown=unknown, rate=rate, storage=nothing if storage is None else storage, **keys))

    def solver(self, shift=1.0, **options):
        system = System(equations=self.blocks + self.numbers, time=self.number(0), step=self.number(0))
        self.assembler = Assembler(system)
        self.newton = Newton(self.assembler, tolerance=1e-4, options={"ksp_rtol": "1e-4"} | options)
        OPEN.callback(self.newton.close)
        self.assembler.shift.value[...] = shift
        return self

    def solve(self):
        """The iterations and the relative error, for a solution that is smooth with some noise."""
        assembler, ksp = self.assembler, self.newton.snes.ksp
        assembler.load(assembler.state())
        assembler.jacobian.assemble()
        ksp.setOperators(matrix := assembler.jacobian.matrix)
        (exact, right), found = matrix.createVecs(), matrix.createVecRight()
        wave = np.cos(self.volumes.points[: self.volumes.owned] @ [3.0, 2.0, 1.0])
        exact.array_w[:] = np.random.default_rng(0).normal(0, 0.01, exact.local_size)
        for rows, width in list(zip(assembler.rows, assembler.widths, strict=True))[: len(self.blocks)]:
            exact.array_w[rows] += np.outer(wave, np.ones(width)).ravel()
        matrix.mult(exact, right)
        ksp.solve(right, found)
        if ksp.getConvergedReason() < 0:
            raise ArithmeticError
        return ksp.getIterationNumber(), (found - exact).norm() / exact.norm()


def cahn_hilliard(body, *, swapped=False, scales=(1.0, 1.0), strain=False):
    """Outside the spinodal, from nearly empty to a tenth full."""
    (c, v), (mu, q) = body.field(0.001 + 0.05 * body.x), body.field()
    first, second = map(body.number, scales)
    potential = mu - ln(c / (1 - c)) - 4 * (1 - 2 * c)
    if strain:
        mean = body.volumes.bodies.numbers()
        body.numbers.append(body_mean(mean, body.volumes, c * body.dV))
        potential -= 5 * (c - mean)
    body.add(c, body.flux(first * c * (1 - c), mu, v) + body.reaction(mu, first * v), first * c * v * body.dV)
    body.add(mu, second * potential * q * body.dV - body.flux(second, c, q))
    if swapped:
        body.blocks.reverse()


def cahn_hilliard_rearranged(body):
    cahn_hilliard(body, swapped=True, scales=(-1e12, 1e-9))


def quick_trap(body):
    (c, v), (s, w), (ratio, _) = body.field(), body.field(), body.field(1 + 9 * body.x)
    exchange = 1e8 * (ratio * c - s)
    body.add(s, -exchange * w * body.dV, s * w * body.dV)
    body.add(c, body.flux(1, c, v) + exchange * v * body.dV + body.reaction(c, v), c * v * body.dV)


def allen_cahn(body):
    """A diffuse boundary, under a step that is short enough to follow it."""
    c, v = body.field(np.tanh(4 * (body.x - 0.5)))
    body.add(c, body.flux(0.03, c, v) + (c**3 - c) * v * body.dV + body.reaction(c, v), c * v * body.dV)


def coupled_diffusion(body):
    """Two species that drag each other along, and a third, a thousand times faster, that quickly turns into one."""
    (a, u), (b, v), (c, w) = body.field(), body.field(), body.field()
    exchange = 1e7 * (b - c)
    body.add(a, body.flux(1, a + 0.9 * b, u) + body.reaction(a, u), a * u * body.dV)
    body.add(b, body.flux(1, b + 0.9 * a, v) + exchange * v * body.dV, b * v * body.dV)
    body.add(c, body.flux(1000, c, w) - exchange * w * body.dV, c * w * body.dV)


def held_potential(body):
    """An algebraic field with a Dirichlet condition, which drives the one that diffuses."""
    (c, v), (phi, q), (held, _) = body.field(), body.field(), body.field(PENALTY * (body.x == 1))
    body.add(c, body.flux(1, c + phi, v) + body.reaction(c, v), c * v * body.dV)
    body.add(phi, body.flux(1, phi, q) + (held * phi - 100 * c) * q * body.dV)


def swelling(body):
    """A displacement, clamped at x = 1, whose stiffness depends on the filling."""
    (c, v), (u, w), (held, _) = body.field(), body.field(width=3), body.field(PENALTY * (body.x == 1))
    grad, points, axes = body.volumes.grad, body.volumes.points[: body.volumes.owned], np.eye(3)
    stress = ufl.exp(c) * (ufl.sym(grad(u)) - c * ufl.Identity(3))
    turns = [np.outer(points @ a, b) - np.outer(points @ b, a) for a, b in combinations(axes, 2)]
    modes = np.array([mode.ravel() for mode in (*(axis + 0 * points for axis in axes), *turns)])
    (mu, q) = body.field()
    body.add(u, inner(stress, grad(w)) * body.dx + held * dot(u, w) * body.dV, rigid_modes=modes)
    body.add(c, body.flux(1, mu, v) + body.reaction(mu, v), c * v * body.dV)
    body.add(mu, (mu - 4 * c) * q * body.dV + ufl.tr(ufl.sym(grad(u))) * q * body.dx)


MODELS = cahn_hilliard, cahn_hilliard_rearranged, quick_trap, allen_cahn, coupled_diffusion, held_potential, swelling


def built(model, cells, count=1, **keys):
    model(body := Body(cubes(cells, count)), **keys)
    return body.solver()


if __name__ == "__main__":
    found = [built(model, 8).solve() for model in MODELS] + [built(cahn_hilliard, 3, 5, strain=True).solve()]
    found.append(built(cahn_hilliard, 1).solve())  # So small that a rank may own no node.
    OPEN.close()
    if MPI.COMM_WORLD.rank == 0:
        print(np.array(found).tolist())
