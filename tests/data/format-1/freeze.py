"""Made stored.tar.xz and script.json. It was run with commit 4059a2b on PYTHONPATH, and serves no later version."""

import json
import os
import shutil
import signal
import tarfile
from pathlib import Path

import numpy as np
import script

import pfbattery

HERE, WORK = Path(__file__).absolute().parent, Path("/tmp/format-1")
FEW_FRAMES = {"output.every": "1000 h"}
CYCLE = ["Discharge at 1C until filling 0.5", "Rest for 10 min", "Charge at 1C for 12 min", "Rest for 10 min"]
PLATE = {"mesh": "plate.xdmf", "mesh_unit": "nm", "reacting": ["wet"], "refine": 2, "initial_filling": 0.2}
TRAPS = script.LAYERED | {
    "material": script.LAYERED["material"]
    | {"model": "traps.py", "potential": "3.5 V", "release_time": "5 min", "kinetics": {"rate_constant": "1 A/m^2"}}
}
FILM = {"rate_constant": "3 A/m^2", "film_resistance": "0.02 ohm*m^2"}
RESTED = {"law": "rest-state", "exchange_current": "0.2 A/g"}
ANODE = {
    "material": script.LAYERED["material"] | {"potential": "0.6 - 0.5*x", "kinetics": {"rate_constant": "1 A/m^2"}},
    "particle": {"shape": "sphere", "radius": "1 um", "resolution": 8, "initial_filling": 0.9},
    "electrode": {"thickness": "90 um", "porosity": 0.35, "active_fraction": 0.6, "slabs": 2},
}

# Each is a case, its changes, and the share of its simulated time at which it is stopped.
RUNS = {
    "anatase": ("anatase", {"particle.resolution": 30}, 0.4),
    "mean-field-strain": (
        "lfp-uniform",
        {"particle.dimension": 1, "particle.resolution": 20, "protocol.steps": CYCLE},
        0.3,
    ),
    "graphite": (
        "graphite",
        {
            "particle.radius": "200 nm",
            "particle.resolution": 50,
            "material.lattices.0.surface_filling": 0.95,
            "particle.initial_filling": [0.3, 0.02],
            "protocol.steps": ["Discharge at C/20 for 4 h"],
        },
        0.5,
    ),
    "elasticity": (
        "lfp-stripes",
        {
            "particle.size": ["12 nm", "8 nm"],
            "particle.resolution": 3,
            "particle.initial_filling": "0.3 + 1e7*x",
            "protocol.steps": ["Discharge at 1C for 20 min"],
            "solver.tolerance": 1e-4,
        },
        0.3,
    ),
    "film": ("diffusion-gitt", {"material.kinetics": FILM, "protocol.until": None, "protocol.steps": CYCLE}, 0.2),
    "rest-state": (
        "lfp-square",
        {"particle.shape": "sphere", "material.kinetics": RESTED, "protocol.steps": CYCLE},
        0.72,
    ),
    "level-set": ("lfp-square", {"particle.resolution": 5}, 0.85),
    "population": (
        "lfp-population",
        {"population.count": 4, "protocol.steps": ["Discharge at C/5 until filling 0.8"]},
        0.4,
    ),
    "full-cell": (
        "anatase-electrode",
        {
            "anode": ANODE,
            "electrode.slabs": 2,
            "population.count": 2,
            "particle.resolution": 12,
            "protocol.steps": ["Discharge at 2C for 12 min", "Rest for 2 min"],
        },
        0.4,
    ),
    "own": (TRAPS, {}, 0.4),
    "own-uniform": (TRAPS, {"particle.dimension": 0}, 0.4),
    "mesh-file": (script.LAYERED | {"particle": PLATE}, {}, 0.4),
}


def freeze(name, case, keys, share):
    case, keys = pfbattery.example(case) if isinstance(case, str) else case, keys | FEW_FRAMES
    whole = pfbattery.run(case, set=keys)
    last = {field: whole.fields.at(field, -1) for field in whole.fields}
    np.savez(f"{name}.npz", **whole.curve, **{f"field {field}": values for field, values in last.items()})

    def progress(_, time, *__):
        if time > share * whole.time[-1]:
            signal.raise_signal(signal.SIGUSR1)

    try:
        pfbattery.run(case, name, set=keys, plots=False, progress=progress)
    except pfbattery.Interrupted as stop:
        print(f"{name}: stopped after {len(stop.result.time)} of {len(whole.time)} rows", flush=True)


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    WORK.mkdir()
    os.chdir(WORK)
    shutil.copy(HERE / "traps.py", WORK)
    numbers = {}
    for part in script.PARTS:
        (folder := WORK / part.__name__).mkdir()
        numbers[part.__name__] = list(map(float, part(folder)))
    (HERE / "script.json").write_text(json.dumps(numbers, indent=1) + "\n")
    Path("studies").rename("sweep")
    Path("stopping").rename("finished")
    for made in [Path("measurements/fit"), Path("measurements/spectrum.csv"), *Path("tools").iterdir()]:
        made.rename(made.name)
    for part in script.PARTS:
        shutil.rmtree(part.__name__, ignore_errors=True)

    for name, run in RUNS.items():
        freeze(name, *run)
    pulses = {"protocol.until": None, "protocol.repeat": 3, "output.every": "1000 h"}
    pfbattery.run(pfbattery.example("diffusion-gitt"), "pulses", set=pulses, plots=False)
    Path("pulses/curve.csv").rename("pulses.csv")
    shutil.rmtree("pulses")
    known = {"mass": "8 mg", "radius": "5 um", "density": "4.7 g/cm^3", "site_density": "48000 mol/m^3"}
    pfbattery.fit("gitt", "pulses.csv", "fit-gitt", model="diffusion", initial_filling=0.2, plots=False, **known)
    redrawn = pfbattery.run("fit-gitt/redraw.toml")
    np.savez("redraw.npz", **redrawn.curve)
    with tarfile.open(HERE / "stored.tar.xz", "w:xz") as archive:
        for path in sorted(WORK.iterdir()):
            if path.name != "__pycache__":
                archive.add(path, path.name, filter=anonymous)
    shutil.rmtree(WORK)
