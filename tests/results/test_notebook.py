"""`plot()`, `to_pandas()`, and how results show themselves in a notebook."""

import base64
import io
import pickle
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import FICKIAN, run

import pfbattery
from pfbattery.measurements.records import Spectra


def picture_in(html):
    (data,) = re.findall(r'<img src="data:image/png;base64,([^"]+)"', html)
    return Image.open(io.BytesIO(base64.b64decode(data)))


@pytest.fixture(scope="module")
def result():
    return run(FICKIAN, "Discharge at 1C for 10 min", "Charge at 1C for 5 min")


def test_a_result(result):
    frame = result.to_pandas()
    assert list(frame) == list(result.curve) and (frame["Voltage / V"] == result.voltage).all()
    assert frame["Step Count / 1"].dtype.kind == "i"
    figure = result.plot()
    assert (figure.axes[0].lines[0].get_xydata() == np.c_[result.filling, result.voltage]).all()
    assert figure._repr_png_().startswith(b"\x89PNG")
    html = replace(result, summary=result.summary | {"warnings": ["<script>"]})._repr_html_()
    assert "&lt;script&gt;" in html and "<td>900</td>" in html and picture_in(html).width > 1000


@pytest.mark.parametrize(
    ("step", "axes"),
    [
        ("Sweep to 3.5 V at 1 mV/s", ["Voltage", "Current"]),
        ("Hold at 3.5 V for 1 min", ["Time", "Current"]),
        ("Rest for 1 min", ["Time", "Voltage"]),
    ],
)
def test_a_results_plot_suits_its_technique(step, axes):
    first = run(FICKIAN, step).plot().axes[0]
    assert [label.split()[0] for label in (first.get_xlabel(), first.get_ylabel())] == axes


def test_a_plot_has_the_temperature_and_each_material_of_a_blend():
    own = {"material": {"preset": "lfp-phase-field"}, "particle": {"radius": "50 nm", "dimension": 0}}
    own["particle"] |= {"shape": "sphere", "initial_voltage": "3.6 V"}
    result = pfbattery.run(
        own
        | {
            "blend": {"second": own | {"active_fraction": 0.2}},
            "electrode": {"thickness": "80 µm", "porosity": 0.4, "active_fraction": 0.3, "slabs": 2},
            "separator": {"thickness": "20 µm", "porosity": 0.5},
            "electrolyte": {"diffusivity": "3e-10 m^2/s", "transference_number": 0.3},
            "heat": {"transfer_coefficient": "5 W/(m^2*K)"},
            "protocol": {"steps": ["Discharge at 1C for 1 min"]},
        }
    )
    panels = result.plot().axes
    (warming,) = (axes for axes in panels if axes.get_ylabel() == "Temperature / K")
    assert (warming.lines[0].get_ydata() == result.curve["Temperature / K"]).all()
    assert "The particles of second" in [axes.get_title("left") for axes in panels]


def test_without_pandas_the_remedy_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_a_fit():
    frequency = np.geomspace(1e4, 1, 30)
    spectrum = Spectra(frequency=frequency, impedance=2 + 5 / (1 + 0.01j * frequency), spectrum=np.ones(30, int))
    fit = pfbattery.fit("eis", spectrum, circuit="R0-p(R1,C1)")
    assert fit.to_pandas()["R1_ohm"].tolist() == pytest.approx([5])
    assert "<td>5</td>" in (html := fit._repr_html_()) and picture_in(html).width > 1000
    with pytest.raises(pfbattery.InputError, match="no figure 1"):
        fit.plot(1)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary == fit.summary and "<img" not in copy._repr_html_()


def test_cycles_and_comparisons(result):
    cycles, comparison = pfbattery.cycles(result), pfbattery.compare({"<a>": result, "<b>$\\x$": result})
    assert cycles.to_pandas()["efficiency"].tolist() == pytest.approx([0.5])
    assert comparison.to_pandas()["rms_mV"].tolist() == [0]
    assert "<td>0.5</td>" in cycles._repr_html_() and "<td>&lt;b&gt;$\\x$</td>" in comparison._repr_html_()
