"""`fit eis --model`, on noisy spectra of known particles."""

import numpy as np
import pytest
from closed_forms import FREE, SHELL, misfit, restricted, two_layers
from support import FICKIAN, LFP, MOBILITY, run

import pfbattery
from pfbattery import InputError
from pfbattery.inputs.toml import dumps

CELL = {
    "cell__resistance": "8 ohm",
    "cell__double_layer": "5 uF/cm^2",
    "material__kinetics": {"exchange_current": "1 A/g"},
}
ELECTRODE = {
    "material": "lfp-zhu-b",
    "mass": "1 mg",
    "radius": "250 nm",
    "model": "sharp-interface",
    "driving_force": "nernst",
}


def noisy(path, frequency, impedance, noise=0.01, seed=0):
    draw = np.random.default_rng(seed).normal(size=(2, len(frequency)))
    impedance = impedance * (1 + noise * (draw[0] + 1j * draw[1]))
    header = "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm"
    np.savetxt(path, np.c_[frequency, impedance.real, impedance.imag], delimiter=",", header=header, comments="")
    return path


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "known"), [("slab", True), ("sphere", True), ("slab", False)])
def test_a_noisy_spectrum_gives_the_diffusivity_and_the_mobility(tmp_path, shape, known):
    rates = {"material__beta__diffusivity": "1e-15 m^2/s", "material__interface__mobility": f"2e-14 {MOBILITY}"}
    step = "Impedance from 10 kHz to 1 mHz with 50 points"
    result = run(LFP, step, particle__shape=shape, **SHELL, **FREE, **CELL, **rates)
    path, filling = noisy(tmp_path / "z.csv", result.frequency, result.impedance), result.filling[-1] if known else None
    fit = pfbattery.fit("eis", path, tmp_path / "fit", shape=shape, filling=filling, plots=not known, **ELECTRODE)
    for column, true in {"D_beta_m2_s": 1e-15, "mobility_m_mol_J_s": 2e-14, "R_ct_ohm": 25.69}.items():
        assert fit.table[column][0] == pytest.approx(true, rel=0.1, abs=0)
        assert fit.table[f"{column}_low"][0] < true < fit.table[f"{column}_high"][0]
    assert known or fit.table["shell_fraction"][0] == pytest.approx(0.4, rel=0.1)
    case = LFP | {"material": {"preset": str(tmp_path / "fit" / "material.toml")}}
    again = run(
        case, step, particle__shape=shape, **SHELL, **FREE, cell__resistance="8 ohm", cell__double_layer="5 uF/cm^2"
    )
    assert misfit(again.impedance, result.impedance) < 0.03


@pytest.mark.slow
def test_a_pinned_interface_gives_no_mobility(tmp_path):
    frequency = np.geomspace(1e4, 1e-3, 50)
    path = noisy(
        tmp_path / "z.csv", frequency, 8 + 1 / (1 / (25 + two_layers(frequency, moving=False)) + 3e-4j * frequency)
    )
    table = pfbattery.fit("eis", path, shape="slab", filling=0.3305, **ELECTRODE).table
    assert table["D_beta_m2_s"][0] == pytest.approx(1e-16, rel=0.1, abs=0)
    assert np.isnan([table["mobility_m_mol_J_s"][0], table["mobility_m_mol_J_s_low"][0]]).all()
    assert table["mobility_m_mol_J_s_high"][0] < 1e-15


def test_the_diffusion_model_knows_the_shape(tmp_path):
    (tmp_path / "own.toml").write_text(dumps({"material": FICKIAN["material"]}))
    frequency = np.geomspace(1e3, 1e-4, 50)
    path = noisy(
        tmp_path / "z.csv", frequency, 8 + 1 / (1 / (25 + restricted("sphere", frequency)) + 1e-3j * frequency)
    )
    options = {"material": tmp_path / "own.toml", "mass": "1 mg", "radius": "1 um", "model": "diffusion"}
    table = pfbattery.fit("eis", path, filling=0.2, **options).table
    assert table["D_m2_s"][0] == pytest.approx(1e-12 / 3600, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"material": "lfp"}, "Give a --material that has them"),
        ({"mass": None}, "--mass"),
        ({"circuit": "R0-p(R1,C1)"}, "one W marks"),
        ({"filling": [0.2, 0.3]}, "one for each"),
        ({"filling": 2}, "--filling"),
        ({"slope": "1 V"}, "no meaning with --model"),
        ({"model": None}, "Add --model"),
    ],
)
def test_bad_options_of_a_model_fit(tmp_path, options, message):
    frequency = np.geomspace(1e4, 1e-3, 20)
    with pytest.raises(InputError, match=message):
        pfbattery.fit(
            "eis", noisy(tmp_path / "z.csv", frequency, two_layers(frequency, moving=True)), **ELECTRODE | options
        )
