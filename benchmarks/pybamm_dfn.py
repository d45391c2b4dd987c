"""The cell of tests/data/mpet/fullcell_lionsimba.toml in PyBaMM's Doyle-Fuller-Newman model."""

import os
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pfbattery.inputs.formula import Formula

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

FILE = Path(__file__).parents[1] / "tests" / "data" / "mpet" / "fullcell_lionsimba.toml"
warnings.filterwarnings("ignore", "The default particle discretisation")  # It is kept, with other point counts.
AVOGADRO = 6.02214076e23


def number(text: str) -> float:
    return float(text.split()[0])


def parameters() -> pybamm.ParameterValues:
    case, values = tomllib.loads(FILE.read_text()), pybamm.ParameterValues("Marquis2019")

    def formula(source: str | dict[str, str], name: str) -> Callable:
        parsed = Formula(source if isinstance(source, str) else source["formula"], [name])
        return lambda x: parsed({name: x}, {"exp": pybamm.exp})

    def reaction(constant: float) -> Callable:
        return lambda salt, c, full, _: constant * (salt / 1000 * c / full * (1 - c / full)) ** 0.5

    for side, own in (("Positive", case), ("Negative", case["anode"])):
        material, layer, lower = own["material"], own["electrode"], side.lower()
        sites = number(material["site_density"]) / AVOGADRO
        values.update(
            {
                f"{side} electrode thickness [m]": 1e-6 * number(layer["thickness"]),
                f"{side} electrode porosity": layer["porosity"],
                f"{side} electrode active material volume fraction": layer["active_fraction"],
                f"{side} electrode Bruggeman coefficient (electrolyte)": layer["bruggeman"],
                f"{side} electrode Bruggeman coefficient (electrode)": 0,
                f"{side} electrode conductivity [S.m-1]": number(layer["conductivity"]),
                f"{side} electrode OCP [V]": formula(material["potential"], "c"),
                f"{side} electrode OCP entropic change [V.K-1]": 0,
                f"{side} electrode exchange-current density [A.m-2]": reaction(
                    number(material["kinetics"]["rate_constant"])
                ),
                f"{side} particle radius [m]": 1e-6 * number(own["particle"]["radius"]),
                f"{side} particle diffusivity [m2.s-1]": number(material["diffusivity"]),
                f"Maximum concentration in {lower} electrode [mol.m-3]": sites,
                f"Initial concentration in {lower} electrode [mol.m-3]": sites * own["particle"]["initial_filling"],
            }
        )
    electrolyte, kappa = case["electrolyte"], formula(case["electrolyte"]["conductivity"], "m")
    values.update(
        {
            "Separator thickness [m]": 1e-6 * number(case["separator"]["thickness"]),
            "Separator porosity": case["separator"]["porosity"],
            "Separator Bruggeman coefficient (electrolyte)": case["separator"]["bruggeman"],
            "Cation transference number": electrolyte["transference_number"],
            "Electrolyte diffusivity [m2.s-1]": number(electrolyte["diffusivity"]),
            "Electrolyte conductivity [S.m-1]": lambda salt, _: kappa(salt / 1000),
            **dict.fromkeys(["Ambient temperature [K]", "Initial temperature [K]"], number(case["temperature"])),
            **dict.fromkeys(["Electrode height [m]", "Electrode width [m]"], 1.0),
            "Current function [A]": 30.0,
            "Lower voltage cut-off [V]": 2.5,
            "Upper voltage cut-off [V]": 5.0,
        }
    )
    return values


def prepare(
    slabs: int, cells: int, tolerance: float, stretch: float, backend: str = "rust", *, times: np.ndarray
) -> Callable[[], np.ndarray]:
    """Build and discretise. The function returned solves to the cut-off, and gives the voltage at `times`.

    PyBaMM averages the electrolyte's conductance across the separator's faces, which is first order: 13 mV off with
    20 even slabs. Grading the electrodes by exp(`stretch`) can cancel most of that.
    """
    model = pybamm.lithium_ion.DFN()
    model.convert_to_format = "rust" if backend == "rust" else "casadi"
    points = {"x_n": slabs, "x_s": max(slabs // 3, 2), "x_p": slabs, "r_n": cells, "r_p": cells}
    submeshes = model.default_submesh_types | {
        name: pybamm.MeshGenerator(pybamm.Exponential1DSubMesh, {"side": side, "stretch": stretch})
        for name, side in (("negative electrode", "right"), ("positive electrode", "left"))
    }
    options = {"compile": backend == "compiled", "silence_sundials_errors": True}
    solver = pybamm.IDAKLUSolver(
        rtol=tolerance, atol=tolerance / 100, output_variables=["Voltage [V]"], options=options
    )
    simulation = pybamm.Simulation(
        model, parameter_values=parameters(), submesh_types=submeshes, var_pts=points, solver=solver
    )

    def solve() -> np.ndarray:
        return simulation.solve([0, 4000], t_interp=np.r_[0, times])["Voltage [V]"].entries[1 : len(times) + 1]

    solve()
    return solve
