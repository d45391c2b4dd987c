"""Simulated measurements: a run, logged as an instrument would log it."""

import numpy as np
import pytest

import pfbattery
from pfbattery.measurements.records import TimeSeries

TRUTH = {"D_alpha_m2_s": 6e-16, "D_beta_m2_s": 1e-16, "mobility_m_mol_J_s": 1e-14}
LFP = {
    "preset": "lfp-zhu-b",
    "alpha": {"diffusivity": "6e-16 m^2/s"},
    "beta": {"diffusivity": "1e-16 m^2/s"},
    "interface": {"mobility": "1e-14 m*mol/(J*s)", "driving_force": "nernst"},
    "kinetics": {"exchange_current": "0.3 A/g"},
}
OXIDE = {
    "model": "diffusion",
    "density": "4.75 g/cm^3",
    "site_density": "48828 mol/m^3",
    "diffusivity": "2e-17 m^2/s",
    "potential": "4.2 - 0.9*x + 0.3*x^2",
    "kinetics": {"exchange_current": "0.3 A/g"},
}
ELECTRODE = {"mass": "8 mg", "radius": "250 nm", "shape": "slab"}


def near(value, share):
    """pytest.approx alone would let any two diffusivities pass, by its absolute tolerance."""
    return pytest.approx(value, rel=share, abs=0)


def simulate(steps, voltage, material=LFP, shape="slab", rows=120, **overrides):
    """Each step has `rows` rows, the last at its end. After a jump they are closer together."""
    case = {
        "material": material,
        "particle": {"shape": shape, "radius": "250 nm", "initial_voltage": f"{voltage} V"},
        "cell": {"active_mass": "8 mg", "resistance": "25 ohm"},
        "protocol": {"steps": steps},
        "solver": {"tolerance": 1e-5},
    }
    result, parts = pfbattery.run(case, set=overrides), []
    for step in np.unique(result.step):
        t, V, I = (column[result.step == step] for column in (result.time, result.voltage, result.current))
        sweep = np.ptp(V) > 1e-3 and np.ptp(I) > 1e-12
        since = np.linspace(0, 1, rows + 1)[1:] ** (1 if sweep else 1.5) * np.ptp(t)
        parts.append(
            [t[0] + since, np.interp(t[0] + since, t, V), np.interp(t[0] + since, t, I), since, 0 * since + step]
        )
    time, voltage, current, step_time, step = np.concatenate(parts, axis=1)
    return TimeSeries(time=time, voltage=voltage, current=current, step_time=step_time, step=step.astype(int))


def joined(parts):
    """As several files are."""
    ends = np.cumsum([0] + [part.time[-1] for part in parts])
    return TimeSeries(
        time=np.concatenate([part.time + end for part, end in zip(parts, ends, strict=False)]),
        **{
            key: np.concatenate([getattr(p, key) for p in parts]) for key in ("voltage", "current", "step_time", "step")
        },
        starts=tuple(np.cumsum([0] + [len(part.time) for part in parts[:-1]]).tolist()),
    )


def noisy(series, seed, volts=0.0, amperes=0.0, share=0.0):
    """`share` is noise in proportion to the current. There is none at rest, when the circuit is open."""
    normal = np.random.default_rng(seed).standard_normal((2, len(series.time)))
    current = series.current + np.hypot(amperes, share * series.current) * normal[1] * (series.current != 0)
    return TimeSeries(**vars(series) | {"voltage": series.voltage + volts * normal[0], "current": current})


def holds(voltages, until, rest=None):
    return ["Rest for 10 min"] + [step for V in voltages for step in (f"Hold at {V:.4f} V {until}", rest) if step]


def scans(rates, high=3.6, low=3.2, **options):
    cycles = [[f"Sweep to {V} V at {rate} mV/s" for V in (low, high)] for rate in rates]
    return joined([simulate(cycle, high, rows=300, **options) for cycle in cycles])
