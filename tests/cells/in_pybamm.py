"""Check a BPX file with the `bpx` package and, given amperes and seconds, print PyBaMM's discharge as JSON."""

import json
import os
import sys

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import bpx
import numpy as np

for name in sys.argv[1].split(os.pathsep):
    bpx.parse_bpx_file(name)
if len(sys.argv) > 2:
    import pybamm

    amperes, seconds, negative, positive = map(float, sys.argv[2:])
    values = pybamm.ParameterValues.create_from_bpx(sys.argv[1])
    for side, x in (("negative", negative), ("positive", positive)):
        sites = values[f"Maximum concentration in {side} electrode [mol.m-3]"]
        values[f"Initial concentration in {side} electrode [mol.m-3]"] = x * sites
    values.update({"Current function [A]": amperes, "Upper voltage cut-off [V]": 6, "Lower voltage cut-off [V]": 0})
    points = {"x_n": 60, "x_s": 20, "x_p": 60, "r_n": 60, "r_p": 60}
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=values, var_pts=points)
    times = np.linspace(0, seconds, 200)
    solution = simulation.solve([0, seconds], t_interp=times)
    print(json.dumps([times.tolist(), solution["Voltage [V]"](times).tolist()]))
