"""A user's script, written for commit 4059a2b, that uses every public name of that time. It must never need an edit."""

import logging
import signal
from pathlib import Path
from typing import Annotated

from mpi4py import MPI

import numpy as np
from ufl import dot, exp, ln

import pfbattery
from pfbattery.modelling import Equation, Model, Particle, Unit

LAYERED = {
    "material": {
        "model": "diffusion",
        "density": "3 g/cm^3",
        "site_density": "20000 mol/m^3",
        "diffusivity": "1e-15 m^2/s",
        "potential": "4 - x",
    },
    "particle": {"shape": "sphere", "radius": "1 um", "initial_filling": 0.2},
    "protocol": {"steps": ["Discharge at 1C for 10 min", "Rest for 5 min"]},
}


class Everything(Model):
    """Mobile and trapped lithium, and the potential as an algebraic field. Each member of `particle` has an effect."""

    potential: Annotated[float, Unit("V")]
    diffusivity: Annotated[float, Unit("m^2/s", low=1e-30, high=1)]
    release_time: Annotated[float, Unit("s", low=1e-9)] = "5 min"
    ratio: float = 1.0
    side_reaction: bool = True

    def equations(self, particle: Particle) -> list[Equation]:
        U0, D, density, sites = map(particle.parameter, ["potential", "diffusivity", "density", "site_density"])
        dV, dx, ds, grad, kT = particle.dV, particle.dx, particle.ds, particle.grad, particle.thermal_voltage
        start = particle.initial_filling / (1 + self.ratio)
        c, v = particle.field("mobile", start)
        s, w = particle.field("trapped", self.ratio * start)
        m, q = particle.field("departure", 0.0)

        x = (1 + self.ratio) * c
        mu = ln(x / (1 - x))
        j = particle.reaction(x, U0 - kT * mu, mu / 2)
        if self.side_reaction:
            j = j + particle.reaction(x, U0 - 0.02 - kT * mu)
        D = D * (density / 2000) * (sites / 1e28) * float(np.exp(5 - 1500 / particle.temperature))
        r = (self.ratio * c - s) / self.release_time
        transport = D * dot(grad(c), grad(v)) * dx - j * v * ds
        return [
            Equation(unknown=c, storage=c * v * dV, rate=transport + r * v * dV, lithium=True),
            Equation(unknown=s, storage=s * w * dV, rate=-r * w * dV, lithium=True),
            Equation(unknown=m, rate=(m - (self.ratio * c - s)) * q * dV),
        ]


def ends(result):
    assert isinstance(result, pfbattery.Result)
    return [result.time[-1], result.voltage[-1], result.filling[-1], 1e3 * result.current[1], result.step[-1]]


def own_model(folder):
    material = LAYERED["material"] | {"model": Everything, "potential": "3.5 V", "ratio": 2}
    case = LAYERED | {"material": material | {"kinetics": {"rate_constant": "0.1 A/m^2"}}, "temperature": "330 K"}
    start = {"particle.initial_filling": lambda x: 0.2 + 1e5 * x[0]}
    result = pfbattery.run(case, set=start | {"protocol.steps": ["Discharge at 1C for 10 min"]}, comm=MPI.COMM_SELF)
    fields = result.fields
    outermost = np.argmax(fields.points[:, 0])
    found = [*ends(result), *(fields[name][-1, outermost] for name in ("filling", "mobile", "trapped", "departure"))]
    spectrum = pfbattery.run(case, set={"protocol.steps": ["Impedance from 1 Hz to 1 mHz"], "material.ratio": None})
    assert np.array_equal(spectrum.frequency, spectrum.spectra["Frequency / Hz"])
    return [*found, len(spectrum.frequency), spectrum.impedance[-1].real, spectrum.impedance[-1].imag]


def own_population(folder):
    material = LAYERED["material"] | {"model": Everything, "potential": "3.5 V", "side_reaction": False}
    population = {"radii": ["1 um", "2 um"], "by_size": {"diffusivity": "r^2", "potential": "0.01*r"}}
    case = LAYERED | {"material": material | {"kinetics": {"rate_constant": "1 A/m^2"}}, "population": population}
    result = pfbattery.run(case)
    return [*ends(result), *result.fields.particles()["filling"][-1]]


def functions(folder):
    def skewed(c):
        return c * ln(c) + (1 - c) * ln(1 - c) + (3.9 + 0.5 * c) * c * (1 - c)

    def law(c, mu, eta, alpha, a_e):
        return a_e * (1 - c) * exp(alpha * mu) * (exp(-alpha * eta) - exp((1 - alpha) * eta))

    lattice = {"material.lattices.1.free_energy": skewed, "material.lattices.1.mobility": lambda c: 1 - c}
    keys = {"material.kinetics.law": law, "protocol.steps": ["Discharge at 1C until filling 0.55"]}
    curves = {"material.potential": lambda x: 4 - x**2, "material.diffusivity": lambda x: 1e-15 * (1 + x)}
    hill = {
        "material.interface.accommodation": lambda l: 300 - 200 * l,
        "protocol.steps": ["Discharge at C/20 for 3 h"],
    }
    return [
        *ends(pfbattery.run(pfbattery.example("anatase"), set=lattice | keys)),
        *ends(pfbattery.run(LAYERED, set=curves)),
        *ends(pfbattery.run(pfbattery.example("lfp-gitt"), set=hill)),
    ]


def stopping(folder):
    shares = []

    def progress(share, time, voltage, filling):
        shares.append(share)
        if len(shares) == 5:
            signal.raise_signal(signal.SIGUSR1)

    options = {"checkpoint_every": "1 min", "wall_time": "1 h", "plots": False}
    try:
        pfbattery.run(LAYERED, folder, force=True, progress=progress, **options)
    except pfbattery.Interrupted as stop:
        assert isinstance(stop, KeyboardInterrupt) and not stop.result.summary["completed"]
    result = pfbattery.run(LAYERED, folder, resume=True, **options)
    found = [*ends(result), result.summary["restarts"], result.fields.times[-1], result.fields.at("filling", -1).max()]
    try:
        pfbattery.run(LAYERED, set={"protocol.steps": ["Discharge at 1C for 2 h"], "material.potential": "4 + ln(1-x)"})
    except pfbattery.SolverError as error:
        found.append(round(error.result.curve["Filling / 1"][-1], 2))
    try:
        pfbattery.run(LAYERED, set={"particle.radius": "1 kg"})
    except pfbattery.InputError:
        found.append(2)
    return found


def studies(folder):
    options = {"set": {"cell.resistance": "1 ohm"}, "jobs": 1, "ranks_per_case": 1, "part": (1, 1), "plots": False}
    table = [{"temperature": "300 K"}]
    sweep = pfbattery.sweep(LAYERED, folder, vary={"particle.radius": ["1 um", "2 um"]}, table=table, **options)
    assert isinstance(sweep, pfbattery.Sweep) and not sweep.unfinished
    return [*(row["Final Voltage / V"] for row in sweep.rows), *ends(sweep.result(1))]


def measurements(folder):
    frequency = np.logspace(4, -1, 26)
    z = 5 + 40 / (1 + 2j * np.pi * frequency * 40 * 1e-4)
    header = "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm"
    np.savetxt(folder / "spectrum.csv", np.c_[frequency, z.real, z.imag], delimiter=",", header=header, comments="")
    spectrum = pfbattery.read(folder / "spectrum.csv", folder / "read.csv")
    fit = pfbattery.fit("eis", spectrum, folder / "fit", circuit="R0-p(R1,C1)", plots=False)
    assert isinstance(fit, pfbattery.Fit) and fit.table and not fit.material
    assert all(isinstance(text, str) for text in [*spectrum.notes, *fit.assumptions, *fit.warnings])
    assert all(line.keys() >= {"value", "low", "high", "unit", "note"} for line in fit.summary.values())
    return [spectrum.frequency[-1], spectrum.impedance[-1].real, *(fit.table[name][0] for name in COLUMNS)]


def tools(folder):
    report = pfbattery.mesh(Path(__file__).with_name("plate.msh"), folder / "plate.xdmf", unit="nm")
    assert isinstance(report, pfbattery.MeshReport) and isinstance(pfbattery.__version__, str)
    assert "anatase" in pfbattery.example() and logging.getLogger("pfbattery")
    assert all(finding.name and finding.detail and (finding.ok or finding.remedy) for finding in pfbattery.doctor())
    return [report.dimension, report.nodes, report.cells, report.bodies, report.volume, report.faces["wet"]]


COLUMNS = ["R0_ohm", "R1_ohm"]
PARTS = [own_model, own_population, functions, stopping, studies, measurements, tools]
