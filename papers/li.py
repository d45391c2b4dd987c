"""Li et al. (2011): a potential step on a film with a surface reaction."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import R, value
from scipy.optimize import brentq
from scipy.special import erfcx

import pfbattery
from papers.study import CASES, RECOVERED, Array, Row, Rows, draw, figures, label, panels, simulate

SITES, START, STEP = 311000, 0.1, 0.005  # of the case: mol/m³, and two fillings
CHARGE = STEP * SITES * value("Faraday constant") * 1e-6 / 2330  # Q of its milligram


@dataclass(frozen=True)
class Film:
    biot: float
    thickness: float = 1e-7
    diffusivity: float = 1e-17

    @property
    def seconds(self) -> float:
        return self.thickness**2 / self.diffusivity


@cache
def step(film: Film, *ends: float) -> pfbattery.Result:
    """With a frame at each of `ends`, which are Dt/l²."""
    changes = {"particle.radius": f"{film.thickness} m", "material.diffusivity": f"{film.diffusivity} m^2/s"}
    exchange = film.biot * film.diffusivity * R * 298.15 * SITES / film.thickness  # The slope is 1 V.
    kinetics = {"exchange_current": f"{exchange} A/m^2", "law": "butler-volmer"} if film.biot < np.inf else None
    holds = [f"Hold at 0.39 V for {tau * film.seconds} s" for tau in np.diff([0, *ends])]
    changes |= {"material.kinetics": kinetics, "output.every": "step"}
    return simulate(CASES / "li-film.toml", *holds, changes=changes)


def current(biot: float, tau: Array) -> Array:
    """I·l²/(QD)."""
    result = step(film := Film(biot), 2)
    late = result.time > 0
    logarithm = np.log(-result.current[late] * film.seconds / CHARGE)
    return np.exp(np.interp(np.log(tau), np.log(result.time[late] / film.seconds), logarithm))


def short_time(biot: float, tau: Array) -> Array:
    """Eq. 11, and its limit eq. 12."""
    return biot * erfcx(biot * np.sqrt(tau)) if biot < np.inf else 1 / np.sqrt(np.pi * tau)


def long_time(biot: float, tau: Array) -> Array:
    """Eq. 13."""
    root = brentq(lambda x: x * np.sin(x) / biot - np.cos(x), 0, 2)
    return 2 / ((root / biot) ** 2 + 1 + 1 / biot) * np.exp(-(root**2) * tau)


def nine_tenths(biot: float) -> float:
    """The Dt/l² at which the back of the film has come 0.9 of the way."""
    times = np.linspace(0.8, 2, 25)
    return float(np.interp(0.9, (step(Film(biot), *times).fields["filling"][1:, 0] - START) / STEP, times))


def profiles(figure: Figure) -> Rows:
    """Profiles in a film after a potential step, for three Biot numbers."""
    axes = iter(panels(figure, 2, 3))
    for number, usual in (1, (0.001, 0.005, 0.02, 0.05, 0.1)), (3, (0.5, 0.8, 1.1, 1.4, 2)):
        for letter, biot in zip("abc", (100, 5, 0.05), strict=True):
            times = (1, 2, 10, 20, 50) if (number, letter) == (3, "c") else usual
            fields, panel = step(Film(biot), *times).fields, next(axes)
            depth, gained = 1 - fields.points[:, 0] / Film.thickness, (fields["filling"][1:] - START) / STEP
            draw(panel, {f"{tau:g}": (depth, row) for tau, row in zip(times, gained, strict=True)}, legend="Dt/l²")
            panel.get_legend().set_loc("center right")
            label(panel, f"Fig. {number}{letter}: B = {biot}", "Depth over l / 1", "(C − C₀)/(Cₛ − C₀) / 1")
            panel.set(xlim=(0, 1.35), xticks=np.linspace(0, 1, 5))
    ours = figures([nine_tenths(100), nine_tenths(5)])
    yield Row("Dt/l² at which the whole film passes 0.9, for B = 100 and 5", "Section 3", "1.1, 1.4", ours)


def currents(figure: Figure) -> Rows:
    """The current after a potential step, at short and at long times."""
    short, long = panels(figure, 1, 2)
    biots = {"∞": np.inf, "100": 100, "20": 20, "5": 5, "1": 1, "0.05": 0.05}
    inverse, late = np.linspace(3, 30, 109), np.linspace(0.02, 2, 100)
    draw(short, {name: (inverse, current(biot, inverse**-2)) for name, biot in biots.items()}, legend="B")
    draw(long, {name: (late, np.log(current(biot, late) / 2)) for name, biot in biots.items()}, legend=None)
    dots, x, tau = {"legend": None, "linestyle": "", "marker": "o"}, inverse[::12], late[29::10]
    draw(short, {name: (x, short_time(biot, x**-2)) for name, biot in biots.items()}, **dots)
    draw(long, {name: (tau, np.log(long_time(biot, tau) / 2)) for name, biot in biots.items()}, **dots)
    label(short, "Fig. 2: short times; dots are eq. 11", "(Dt/l²)$^{-1/2}$ / 1", "I·l²/(QD) / 1")
    label(long, "Fig. 4: long times; dots are eq. 13", "Dt/l² / 1", "ln(I·l²/(2QD)) / 1")

    slope = np.polyfit(inverse, current(np.inf, inverse**-2), 1)[0]
    yield Row("Slope at short times, B = ∞", "Fig. 2", "1/√π = 0.564", figures(slope, ".3f"))
    line = np.polyfit(late[50:], np.log(current(np.inf, late[50:]) / 2), 1)
    yield Row("Slope and intercept at long times, B = ∞", "Fig. 4", "−π²/4 = −2.467, 0", figures(line, "z.3f"))
    yield from silicon()


def fitted(film: Film, seconds: float) -> dict[str, float]:
    """What `fit pitt` makes of the film's simulated current, logged once a second."""
    result, time = step(film, seconds / film.seconds), np.arange(1.0, seconds)
    rows = np.c_[time, np.full_like(time, 0.39), np.interp(time, result.time, result.current)]
    with TemporaryDirectory() as folder:
        np.savetxt(log := Path(folder, "film.csv"), rows, delimiter=",", header="time/s,Ewe/V,I/A", comments="")
        electrode = {"material": "silicon", "mass": "1 mg", "radius": f"{film.thickness} m", "shape": "slab"}
        table = pfbattery.fit("pitt", log, charge=f"{CHARGE} C", **electrode).table
    return {name: column[0] for name, column in table.items()}


def silicon() -> Rows:
    """Table 1 is of measurements. Each film is simulated with its D and B, and analysed in the paper's ways."""
    thick, thin = fitted(Film(49.4, 1e-6, 1.4e-17), 400), fitted(Film(45.7, 1e-7, 1e-17), 3000)
    other = "Differs: the paper's is of a measured current"
    for quantity, paper, ours, remark in [
        ("1000 nm, short times: D", "1.4e−13", thick["D_biot_short_m2_s"], RECOVERED),
        ("Classical D from these", "1.1e−13", thick["D_cottrell_m2_s"], other),
        ("100 nm, long times: D", "1.0e−13", thin["D_biot_long_m2_s"], RECOVERED),
        ("Classical D from their slope", "7.7e−14", thin["D_classical_m2_s"], other),
        ("Classical D from their intercept", "7.7e−14", thin["D_intercept_m2_s"], other),
    ]:
        yield Row(f"{quantity} / (cm²/s)", "Table 1", paper, figures(1e4 * ours, ".2e"), remark)
    biots = figures([thick["biot_number_short"], thin["biot_number_long"]], ".1f")
    yield Row("B of the two films", "Table 1", "49.4, 45.7", biots, RECOVERED)
    yield Row("Exchange current / (mA/cm²)", "Section 5", "0.07 to 0.13", "none", "It needs ∂U/∂C, which is not given")


STUDIES = [profiles, currents]
