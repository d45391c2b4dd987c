"""Fronts in a slab, a cylinder or a sphere, each on a node of a grid that moves with them.

Nodes are counted by ξ. Each has a potential u, a position s (the share of the volume inside it) and a speed w. With x
the filling of the cell's phase, a the area for each volume, and the conductance K = a D/(∂r/∂ξ):

    ∂(x ∂s/∂ξ)/∂t = ∂(K ∂x/∂ξ + x w)/∂ξ          ∂s/∂t = w          w = ±a·v at a front, and linear in s between

With test functions p, q and z, and ′ for ∂/∂ξ, that is

    d/dt ∫ x p s′ dξ + ∫ (K x′ + x w) p′ dξ − ∫ j p ds = 0
    d/dt Σ s q − Σ w q = 0                                        over the nodes
    Σ (w ∓ a·v) z = 0  at the fronts, and  ∫ w′ z′/(the cell's share of its layer) dξ = 0  between them

The node at a front stores half a cell of each phase, so the Stefan condition is just its own lithium balance.
"""

import math

from ufl import max_value, min_value, sign, sqrt

from pfbattery.fronts.moving_grid import MovingGrid
from pfbattery.fronts.tracker import COVERING, Tracker
from pfbattery.materials.two_phase import TwoPhaseMaterial
from pfbattery.modelling import Equation, Heat, Output, Part, Particle
from pfbattery.models.sharp.phases import Phases, stride
from pfbattery.models.sharp.reaction import reaction


def tracked(material: TwoPhaseMaterial, particle: Particle) -> list[Part]:
    start, fraction = material.equilibrium(particle.start_temperature).start(particle.section)
    u, p = particle.field("u", start, scale=0.2, stride=stride(material, particle), shown=False)  # for titrations' µV
    s, q = particle.field("s", 0.0, shown=False)
    w, z = particle.field("w", 0.0, scale=math.inf, shown=False)

    grid = MovingGrid(particle)
    I, d, dxi, dP, ds, beta = particle.interpolant, grid.rise, grid.dxi, particle.dP, particle.ds, grid.beta
    phases = Phases(material, particle, u, particle.mean(beta * d(s) * dxi, fraction))
    x, D = phases.mix(beta, lambda phase: phase.x(u)), phases.mix(beta, lambda phase: phase.D)
    a, v = grid.area(s), phases.speed

    # A new shell takes over the reaction gradually, and the old phase's share ends with no slope. That may react a
    # million times faster, which would turn the rounding of the shell's thickness into a current.
    outer = 1 - (1 - max_value(0, min_value(d(s) / (grid.share * COVERING), 1))) ** 3
    j, further = reaction(phases, beta * outer + (1 - beta) * (1 - outer), I(x) * d(s) * dxi, grid.centre, start)

    K = sqrt(
        (a * D / grid.cell_length(s)) ** 2 + w**2 / 4
    )  # The second term upwinds, where the grid outruns diffusion.
    transport = (K * d(x) + I(x) * w) * d(p) * dxi - j * p * ds
    speeds = (1 - grid.free) * (w - grid.front * a * v) * z * dP + d(w) / grid.share * d(grid.free * z) * dxi

    # What flows down the potential, and what the fronts transform, gives heat. The 2008 model has no free energy.
    if not material.by_supersaturation:
        further.append(Heat(K * d(x) * d(u) * dxi + grid.front * w * phases.released(u) * dP))

    forward, backward = phases.excesses(u)
    tracker = Tracker(grid, phases.pinning, (u, s, w), (1 - beta) * forward + beta * backward)
    tracker.start(start, fraction)
    return [
        Equation(unknown=u, storage=I(x * p) * d(s) * dxi, rate=transport, lithium=True),
        Equation(unknown=s, storage=s * q * dP, rate=-w * q * dP),
        Equation(unknown=w, rate=speeds, kinks=grid.front * sign(v) * z * dP),
        Output("Beta Fraction / 1", beta * d(s) * dxi),
        *tracker.parts(),
        *further,
    ]
