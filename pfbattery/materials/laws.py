"""Free energies, mobilities and rate laws, as short functions of UFL expressions.

Energies are for each site, in units of kT. Write the share of empty sites as `1 - c`: the lattice model
replaces just that by a value that keeps its digits when the lattice is all but full.
"""

from collections.abc import Callable

import ufl

from pfbattery.constants import Expr
from pfbattery.inputs.formula import Functions

UFL: Functions = {
    name: getattr(ufl, name) for name in ("exp", "ln", "sqrt", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
} | {"log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value}


def regular_solution(c: Expr, omega: Expr) -> Expr:
    return c * ufl.ln(c) + (1 - c) * ufl.ln(1 - c) + omega * c * (1 - c)


MOBILITIES: dict[str, Callable[[Expr], Expr]] = {
    "vacancy": lambda c: 1 - c,
    "lattice": lambda c: c * (1 - c),
}


# A rate law gives the current into the solid over the rate constant, from the surface's filling c, its chemical
# potential mu, the overpotential eta (in kT/e) and the transfer coefficient alpha.


def butler_volmer(c: Expr, mu: Expr, eta: Expr, alpha: Expr) -> Expr:
    """A constant exchange current."""
    return ufl.exp(-alpha * eta) - ufl.exp((1 - alpha) * eta)


def concentration(c: Expr, mu: Expr, eta: Expr, alpha: Expr) -> Expr:
    """The exchange current of an ideal lattice."""
    return c**alpha * (1 - c) ** (1 - alpha) * butler_volmer(c, mu, eta, alpha)


def activity(c: Expr, mu: Expr, eta: Expr, alpha: Expr) -> Expr:
    """The exchange current follows the activity, and the transition state needs one empty site."""
    return (1 - c) * ufl.exp(alpha * mu) * butler_volmer(c, mu, eta, alpha)


def referenced(c: Expr, reference: Expr, eta: Expr, alpha: Expr) -> Expr:
    """Each direction goes with the surface's sites or lithium, relative to a reference filling in place of mu."""
    return (1 - c) / (1 - reference) * ufl.exp(-alpha * eta) - c / reference * ufl.exp((1 - alpha) * eta)


RATE_LAWS: dict[str, Callable[[Expr, Expr, Expr, Expr], Expr]] = {
    "butler-volmer": butler_volmer,
    "concentration": concentration,
    "activity": activity,
}
