"""Cases and comparisons that several test files use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

import pfbattery

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "data" / "cases"
ANATASE = pfbattery.example("anatase")
FARADAY = 96485.33212

# In these units the exact solutions need no factors: R²/D is one hour, and the potential falls by 1 V.
FICKIAN = {
    "material": {
        "model": "diffusion",
        "density": "3 g/cm^3",
        "site_density": "20000 mol/m^3",
        "diffusivity": "1 um^2/h",
        "potential": "4 - x",
    },
    "particle": {"shape": "sphere", "radius": "1 um", "initial_filling": 0.2},
}

LEVEL, MOBILITY = 3.4292, "m*mol/(J*s)"
LFP = {
    "material": {
        "preset": "lfp-zhu-b",
        "alpha": {"diffusivity": "6e-16 m^2/s"},
        "beta": {"diffusivity": "1e-16 m^2/s"},
        "interface": {"mobility": f"1e-13 {MOBILITY}", "driving_force": "nernst"},
    },
    "particle": {"shape": "slab", "radius": "250 nm", "initial_voltage": "3.45 V"},
}


def accommodation(l):
    return 321.89 - 811.45 * l + 1500.93 * l**2 - 976.51 * l**3


def beta_fraction(result):
    return result.curve["Beta Fraction / 1"]


def random_two_phase_case(draw):
    def between(low, high):
        return f"{10 ** draw.uniform(low, high):.3g}"

    kinds = [
        lambda: f"Discharge at {between(-2, 1)}C for {between(1, 4.5)} s or until 2.8 V",
        lambda: f"Charge at {between(-2, 1)}C for {between(1, 4.5)} s or until 3.67 V",
        lambda: f"Rest for {between(0, 5)} s",
        lambda: f"Hold at {draw.uniform(*draw.choice([(3.41, 3.45), (3, 3.65)])):.4f} V for {between(1, 4.5)} s",
        lambda: f"Sweep to {draw.uniform(3.2, 3.6):.3f} V at {between(-2, 0)} mV/s",
    ]
    material = {
        "preset": draw.choice(["lfp-zhu-a", "lfp-zhu-b"]),
        "alpha": {"diffusivity": f"{between(-17, -13)} m^2/s"},
        "beta": {"diffusivity": f"{between(-18, -13)} m^2/s"},
        "interface": {
            "mobility": f"{between(-16, -7)} {MOBILITY}",
            "driving_force": draw.choice(["nernst", "zhu2010"]),
        },
    }
    if law := draw.choice([None, None, None, "butler-volmer", "concentration", "rest-state"]):
        material["kinetics"] = {"exchange_current": f"{between(-2, 1)} A/g", "law": law}
    if draw.random() < 0.2:
        material["interface"]["accommodation"] = "0 J/mol"
    particle = {"shape": draw.choice(["slab", "cylinder", "sphere"]), "radius": f"{between(1.5, 3)} nm"}
    return {
        "material": material,
        "particle": particle | {"initial_filling": draw.uniform(0.01, 0.95)},
        "cell": {"resistance": draw.choice(["0 ohm", "30 ohm"])},
        "protocol": {"steps": [draw.choice(kinds)() for _ in range(8)]},
    }


def run(case, *steps, output=None, **keys):
    """Keys have __ for a dot."""
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    if steps:
        overrides["protocol.steps"] = list(steps)
    return pfbattery.run(case, output, set=overrides, plots=False)


def _words(arguments, ranks, module="pfbattery"):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return list(map(str, [*([launcher, "-n", ranks] if ranks > 1 else []), sys.executable, "-m", module, *arguments]))


def command(*arguments, ranks=1, module="pfbattery", **options):
    """Run the command line, or another module, in a process of its own. A hang fails the test."""
    # MPI's start in this process leaves variables in the C environment that would confuse a child.
    options.setdefault("env", dict(os.environ))
    return subprocess.run(_words(arguments, ranks, module), capture_output=True, text=True, timeout=400, **options)


def launch(*arguments, ranks=1, **options):
    """The same, without waiting for it."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(_words(arguments, ranks), text=True, env=dict(os.environ), **streams, **options)


def read_frames(folder, index="fields.xdmf"):
    """Follow the XDMF index as ParaView does: each time, with its arrays by name."""
    frames = {}
    with h5py.File(folder / "fields.h5") as file:
        for grid in ElementTree.parse(folder / index).findall("Domain/Grid/Grid"):
            frames[float(grid.find("Time").get("Value"))] = arrays = {}
            for part in grid.findall("*[DataItem]"):
                item = part.find("DataItem")
                arrays[part.get("Name", part.tag)] = values = file[item.text.removeprefix("fields.h5:")][()]
                assert " ".join(map(str, values.shape)) == item.get("Dimensions")
    return frames


def read_curve(path):
    names = path.read_text().partition("\n")[0].split(",")
    return dict(zip(names, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))


def reference_errors(name, curve):
    """Errors against a converged curve, each as a share of its limit.

    A point counts by its distance from what the result covers in a short time around it, since the end of a
    discharge is nearly vertical.
    """
    limits = json.loads((CASES / name / "limits.json").read_text())
    reference = read_curve(CASES / name / "curve.csv")
    time, values = curve["Test Time / s"], curve[limits["quantity"]]
    slack, gaps = limits["slack"] * reference["Test Time / s"][-1], []
    for t, wanted in zip(reference["Test Time / s"], reference[limits["quantity"]], strict=True):
        near = np.r_[values[np.abs(time - t) < slack], np.interp([t - slack, t + slack], time, values)]
        gaps.append(abs(wanted - np.clip(wanted, near.min(), near.max())))
    filling = abs(curve["Filling / 1"][-1] - reference["Filling / 1"][-1])
    found = {"rms": np.sqrt(np.mean(np.square(gaps))), "worst": max(gaps), "filling": filling}
    return {key: value / limits[key] for key, value in found.items()}


def voltage_gap(first, second):
    """RMS over all but the ends, which are steep."""
    times = np.linspace(0.01, 0.95, 200) * min(first.time[-1], second.time[-1])
    gaps = np.interp(times, first.time, first.voltage) - np.interp(times, second.time, second.voltage)
    return np.sqrt(np.mean(gaps**2))


def orders(errors):
    """The order of convergence between resolutions that double."""
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))
