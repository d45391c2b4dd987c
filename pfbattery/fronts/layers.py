"""Nested layers along a radius, as plain arrays from the centre outward.

Positions are volume fractions s, in which a moving grid keeps a uniform phase exactly uniform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from pfbattery.constants import Array, Indices
from pfbattery.geometry.shapes import crowded
from pfbattery.materials.isotherms import Isotherm

FEWEST_CELLS = 2


@dataclass(frozen=True)
class Layers:
    """Layer k has the nodes from `bounds[k]` to `bounds[k + 1]`. The phases alternate; `core` is 1 for β."""

    core: int
    bounds: Indices
    shares: Array  # of its layer's volume, for each cell

    @classmethod
    @cache
    def spread(cls, core: int, count: int, cells: int, power: int, grading: float = 1.0) -> "Layers":
        """Share out the cells, and crowd each layer's toward the fronts and the surface; there, by `grading` more."""
        weights = np.ones(count)
        weights[-2:] += count / 4 if count > 2 else 0  # The outer layers carry the current.
        spare = np.rint(np.cumsum(weights) / weights.sum() * (cells - FEWEST_CELLS * count)).astype(int)
        bounds = np.r_[0, spare + FEWEST_CELLS * np.arange(1, count + 1)]
        shares = []
        for k, size in enumerate(np.diff(bounds)):
            t = np.linspace(0, 1, size + 1)
            places = t - 0.9 * np.sin(2 * np.pi * t) / (2 * np.pi) if k else t + 0.95 * t * (1 - t)
            places = crowded(places, grading) if k == count - 1 and grading > 1 else places
            shares.append(np.diff(places if k else places ** (power + 1)))
        return cls(core, bounds, np.concatenate(shares))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def outer(self) -> int:
        return (self.core + len(self) - 1) % 2

    @cached_property
    def beta(self) -> Array:
        """1 in each cell of β."""
        return np.repeat((self.core + np.arange(len(self))) % 2.0, np.diff(self.bounds))

    @cached_property
    def widest(self) -> list[int]:
        """The node within each layer whose cells are widest."""
        beside = np.minimum(self.shares[:-1], self.shares[1:])
        return [first + 1 + int(beside[first : last - 1].argmax()) for first, last in pairwise(self.bounds.tolist())]

    def positions(self, edges: Sequence[float] | Array) -> Array:
        """The nodes, for layers between these edges."""
        s = np.r_[0, np.cumsum(self.shares * np.repeat(np.diff(edges), np.diff(self.bounds)))]
        s[self.bounds] = edges
        return s

    def lithium(self, s: Array, u: Array, isotherms: Sequence[Isotherm]) -> Array:
        """What each cell holds."""
        x = np.array([isotherm(u) for isotherm in isotherms])
        alpha, beta = (x[:, 1:] + x[:, :-1]) / 2 * np.diff(s)
        return np.where(self.beta, beta, alpha)


def born(layers: Layers, s: Array) -> tuple[int, list[float]]:
    """The core's phase and the edges, with a new layer of no thickness at the surface."""
    return layers.core, [*s[layers.bounds], 1.0]


def died(layers: Layers, s: Array, which: int) -> tuple[int, list[float]]:
    """The same with a layer gone, and its neighbours merged."""
    fronts = [front for k, front in enumerate(s[layers.bounds[1:-1]], start=1) if k not in (which, which + 1)]
    return layers.core if which else 1 - layers.core, [0.0, *fronts, 1.0]


def remap(
    old: Layers, s: Array, u: Array, new: Layers, edges: Sequence[float], isotherms: Sequence[Isotherm]
) -> tuple[Array, Array]:
    """s and u on the new layers, with exactly the same lithium."""
    wanted = old.lithium(s, u, isotherms).sum()
    new_s = new.positions(edges)
    new_u = np.interp(new_s, np.maximum.accumulate(s), u)

    @np.errstate(divide="ignore", invalid="ignore")  # On level isotherms u is not finite, and the step fails.
    def restore(bump: Array, total: float) -> None:
        for _ in range(3):
            held, raised = (new.lithium(new_s, new_u + size * bump, isotherms).sum() for size in (0, 1e-4))
            new_u[:] += 1e-4 * bump * (total - held) / (raised - held)

    if len(new) < len(old):
        # What the dead layer held beyond its neighbours' share stays near it. That is next to nothing, but its
        # derivative by a parameter is not.
        bounds = s[old.bounds]
        dead = int(np.diff(bounds).argmin())
        at = u[old.bounds[dead : dead + 1]]
        gap = (isotherms[1](at) - isotherms[0](at))[0] * (1 if (old.core + dead) % 2 else -1)
        total = new.lithium(new_s, new_u, isotherms).sum() + gap * (bounds[dead + 1] - bounds[dead])
        restore(np.exp(-np.abs(new_s - bounds[dead]) / 0.02), total)
    # What interpolation has lost goes back into the layers' middles, where it disturbs no front and not the voltage.
    restore(np.sin(np.pi * np.r_[0, np.cumsum(new.shares)]) ** 2, wanted)
    return new_s, new_u
