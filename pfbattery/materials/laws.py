"""Free energies, mobilities and rate laws, as short functions of UFL expressions.

Energies are for each site, in units of kT. Write the share of empty sites as `1 - c`: the lattice model
replaces just that by a value that keeps its digits when the lattice is all but full.
"""

from collections.abc import Callable

import ufl

from pfbattery.constants import Expr
from pfbattery.inputs.formula import Functions
from pfbattery.materials.curves import EDGE


def erfc(x: Expr) -> Expr:
    return 1 - ufl.erf(x)


UFL: Functions = {
    name: getattr(ufl, name) for name in ("exp", "ln", "sqrt", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
} | {"log": ufl.ln, "abs": abs, "erfc": erfc, "min": ufl.min_value, "max": ufl.max_value}


def regular_solution(c: Expr, omega: Expr) -> Expr:
    return c * ufl.ln(c) + (1 - c) * ufl.ln(1 - c) + omega * c * (1 - c)


BIAS = 1e-3  # kT by which one of two equal layers is favoured, so that they can part. It is worth 26 µV at most.


def staging(c1: Expr, c2: Expr, repulsion: Expr, mixed_repulsion: Expr) -> Expr:
    """Between neighbouring layers, for each pair of sites: lithium avoids lithium, and a mixture avoids a mixture."""
    return repulsion * c1 * c2 + mixed_repulsion * c1 * (1 - c1) * c2 * (1 - c2)


MOBILITIES: dict[str, Callable[[Expr], Expr]] = {
    "vacancy": lambda c: 1 - c,
    "lattice": lambda c: c * (1 - c),
}


# A rate law gives the current into the solid over the rate constant, from the surface's filling c, its chemical
# potential mu, the overpotential eta (in kT/e) and the transfer coefficient alpha. It may go on to name a_e, the
# electrolyte's activity, and lam, the reorganization energy.
EXTRAS = "a_e", "lam"


def butler_volmer(c: Expr, mu: Expr, eta: Expr, alpha: Expr) -> Expr:
    """A constant exchange current."""
    return ufl.exp(-alpha * eta) - ufl.exp((1 - alpha) * eta)


def concentration(c: Expr, mu: Expr, eta: Expr, alpha: Expr, a_e: Expr = 1.0) -> Expr:
    """The exchange current of an ideal lattice."""
    return a_e ** (1 - alpha) * c**alpha * (1 - c) ** (1 - alpha) * butler_volmer(c, mu, eta, alpha)


def activity(c: Expr, mu: Expr, eta: Expr, alpha: Expr, a_e: Expr = 1.0) -> Expr:
    """The exchange current follows the activity exp(mu), and the transition state needs one empty site."""
    # Beside a wetted surface mu and eta are both huge, and only their difference fits in an exponent.
    return a_e ** (1 - alpha) * (1 - c) * (ufl.exp(alpha * (mu - eta)) - ufl.exp(alpha * mu + (1 - alpha) * eta))


def layered(c: Expr, mu: Expr, eta: Expr, alpha: Expr, a_e: Expr = 1.0) -> Expr:
    """As `activity`, and the transition state needs a filled site too, which props the layers apart."""
    return c * activity(c, mu, eta, alpha, a_e)


def marcus(c: Expr, mu: Expr, eta: Expr, _: Expr, a_e: Expr, lam: Expr) -> Expr:
    """One electron level. The current falls again beyond an overpotential of about lam."""
    alpha = (1 + ufl.ln(a_e / c) / lam) / 2
    exchange = (1 - c) * a_e ** ((3 - 2 * alpha) / 4) * c ** ((1 + 2 * alpha) / 4)
    return exchange * ufl.exp(-(eta**2) / (4 * lam)) * butler_volmer(c, mu, eta, alpha)


def over_all_levels(z: Expr, lam: Expr) -> Expr:
    """Marcus's rate summed over a metal's electrons, in the closed form of Zeng, Smith, Bai and Bazant (2014)."""
    barrier = (lam - ufl.sqrt(1 + ufl.sqrt(lam) + z**2)) / (2 * ufl.sqrt(lam))
    return ufl.sqrt(ufl.pi * lam) / (1 + ufl.exp(-z)) * erfc(barrier)


def coupled_transfer(c: Expr, mu: Expr, eta: Expr, _: Expr, a_e: Expr, lam: Expr) -> Expr:
    """An ion and an electron move together."""
    z = eta + ufl.ln(a_e / c)
    return (1 - c) / ufl.sqrt(4 * ufl.pi * lam) * (a_e * over_all_levels(-z, lam) - c * over_all_levels(z, lam))


def marcus_hush_chidsey(c: Expr, mu: Expr, eta: Expr, _: Expr, a_e: Expr, lam: Expr) -> Expr:
    """The same rates, scaled to 1 at z = 0, and by the root of the solid's activity coefficient."""
    scale = ufl.sqrt(4 * ufl.pi * lam) / over_all_levels(0.0, lam)
    return scale * ufl.exp(mu / 2) / ufl.sqrt(c) * coupled_transfer(c, mu, eta, _, a_e, lam)


def referenced(c: Expr, reference: Expr, eta: Expr, alpha: Expr, a_e: Expr = 1.0) -> Expr:
    """Each direction goes with the surface's sites or lithium, relative to a reference filling in place of mu."""
    inward, outward = (1 - c) / (1 - reference), c / reference
    return a_e ** (1 - alpha) * (inward * ufl.exp(-alpha * eta) - outward * ufl.exp((1 - alpha) * eta))


def inside(filling: Expr) -> Expr:
    """A filling of which a rate law can take powers and logarithms."""
    return ufl.max_value(EDGE, ufl.min_value(filling, 1 - EDGE))


def ideal_potential(c: Expr) -> Expr:
    """mu for a material that has a potential curve in place of a free energy."""
    return ufl.ln(c / (1 - c))


RATE_LAWS: dict[str, Callable[..., Expr]] = {
    "butler-volmer": butler_volmer,
    "concentration": concentration,
    "activity": activity,
    "layered": layered,
    "marcus": marcus,
    "marcus-hush-chidsey": marcus_hush_chidsey,
    "coupled-transfer": coupled_transfer,
}
