"""A BPX cell of our own invention, and a way to run it."""

import json

import pfbattery

F, R = 96485.33212, 8.314462618
POSITIVE, NEGATIVE = "Positive electrode", "Negative electrode"


def particle(ocp, radius, sites, limits):
    return {
        "Particle radius [m]": radius,
        "Surface area per unit volume [m-1]": 3 * 0.6 / radius,
        "Diffusivity [m2.s-1]": 2e-14,
        "Diffusivity activation energy [J.mol-1]": 20000,
        "OCP [V]": ocp,
        "Entropic change coefficient [V.K-1]": "-2e-4 * x",
        "Reaction rate constant [mol.m-2.s-1]": 2e-5,
        "Reaction rate constant activation energy [J.mol-1]": 40000,
        "Minimum stoichiometry": limits[0],
        "Maximum stoichiometry": limits[1],
        "Maximum concentration [mol.m-3]": sites,
    }


def document(model="DFN"):
    porous = {"Porosity": 0.3, "Transport efficiency": 0.12, "Conductivity [S.m-1]": 2.0} if model == "DFN" else {}
    parameters = {
        "Cell": {
            "Electrode area [m2]": 0.01,
            "Number of electrode pairs connected in parallel to make a cell": 4,
            "Nominal cell capacity [A.h]": 0.9,
            "Lower voltage cut-off [V]": 3.0,
            "Upper voltage cut-off [V]": 4.2,
            "Reference temperature [K]": 293.15,
            "External surface area [m2]": 0.003,
            "Volume [m3]": 1e-5,
            "Density [kg.m-3]": 2100,
            "Specific heat capacity [J.K-1.kg-1]": 950,
        },
        POSITIVE: particle("4.5 - x", 4e-6, 50000, (0.3, 0.9)) | {"Thickness [m]": 5e-5} | porous,
        NEGATIVE: particle("0.3 - 0.25 * x", 6e-6, 30000, (0.05, 0.85)) | {"Thickness [m]": 6.25e-5} | porous,
    }
    if porous:
        parameters["Separator"] = {"Thickness [m]": 2e-5, "Porosity": 0.5, "Transport efficiency": 0.25}
        parameters["Electrolyte"] = {
            "Cation transference number": 0.3,
            "Diffusivity [m2.s-1]": "3e-10 - 5e-14 * x",
            "Conductivity [S.m-1]": "0.2 + 0.6 * (x / 1000)",
            "Diffusivity activation energy [J.mol-1]": 18000,
            "Conductivity activation energy [J.mol-1]": 9000,
        }
    state = {
        "Initial conditions": {"Initial state-of-charge": 0.8, "Initial electrolyte concentration [mol.m-3]": 1200},
        "Thermal environment": {"Ambient temperature [K]": 308.15},
    }
    return {"Header": {"BPX": "1.0.0", "Model": model}, "Parameterisation": parameters, "State": state}


def changed(bpx, path, value):
    """`path` has > between its names. None removes the field."""
    *parents, last = path.split(" > ")
    place = bpx
    for name in parents:
        place = place.setdefault(name, {})
    place.pop(last) if value is None else place.update({last: value})
    return bpx


def case(folder, bpx, *steps):
    (folder / "cell.json").write_text(json.dumps(bpx))
    return {
        "cell": {"bpx": str(folder / "cell.json")},
        "protocol": {"steps": [*steps] or ["Discharge at 1C for 30 min"]},
    }


def run(folder, bpx, *steps, **keys):
    """Keys have __ for a dot."""
    return pfbattery.run(case(folder, bpx, *steps), set={key.replace("__", "."): own for key, own in keys.items()})
