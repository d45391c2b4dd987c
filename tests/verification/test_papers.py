"""The studies of `make papers`, against the papers' own numbers and formulas."""

import re

import numpy as np
import pytest
from PIL import Image
from support import ROOT

from papers import de_klerk, kasavajjula, li, zhu_thesis, zhu_wang
from papers.__main__ import SOURCES, main, redraw
from papers.page import insert

PAGE = (ROOT / "docs" / "papers.md").read_text("utf-8")
NUMBER = r"[−+]?\d+\.?\d*(?:e[−+]\d+)?"


def test_anatase_and_its_blocking_layer():
    large, small = de_klerk.discharge(2, 50), de_klerk.discharge(2, 5)
    assert (large.filling[-1], small.filling[-1]) == pytest.approx((0.25, 0.94), abs=0.005)
    radius, filling = de_klerk.profile(large)
    assert np.interp(50 - de_klerk.layer(large), radius, filling) == pytest.approx(0.6)
    assert de_klerk.layer(small) == pytest.approx(5)


def test_the_rested_voltage_starts_the_worked_example_and_gives_back_the_accommodation_energy():
    assert zhu_wang.rested("A", "Discharge", 0.1) == pytest.approx(3.42196, abs=1e-4)
    energy = zhu_wang.driving_force("A", zhu_wang.rested("A", "Discharge", 0.5))
    assert energy == pytest.approx(690.15 - 1429.50 / 2 + 2095.80 / 4 - 1215.93 / 8, abs=1)


def test_a_small_sine_wave_meets_a_pinned_interface():
    linear = zhu_thesis.centred("Impedance at 1 mHz with a pinned interface").impedance[0]
    assert zhu_thesis.impedance(4) == pytest.approx(linear, rel=0.01)


def test_the_stretched_potential_is_eq_25_at_the_commercial_limits():
    x = np.linspace(1e-3, 0.93, 50)
    eq_25 = 3.4245 + 0.85 * np.exp(-800 * x**1.3) - 17 * np.exp(-0.98 / x**14)
    assert kasavajjula.potential(0.027, 0.85)(x) == pytest.approx(eq_25)
    assert kasavajjula.potential(0.35, 0.45)(np.array([0.35, 0.45])) == pytest.approx(3.4245, abs=2e-3)


def test_a_film_draws_the_currents_of_li_et_al():
    early, late = np.array([1e-3, 1e-2]), np.array([1, 1.9])
    assert li.current(5, early) == pytest.approx(li.short_time(5, early), rel=0.01)
    assert li.current(5, late) == pytest.approx(li.long_time(5, late), rel=0.01)


def test_the_page_has_a_place_for_each_source_and_shows_each_picture():
    page = PAGE
    for source in SOURCES:
        page = insert(page, source, rf"\{source}")
    assert "|" not in page and page.count("\n\\") == len(SOURCES)
    with pytest.raises(ValueError, match="one '<!-- other: generated -->'"):
        insert(page, "other", "")
    pictures = list((ROOT / "docs" / "papers").iterdir())
    assert {picture.name for picture in pictures} == set(re.findall(r"\(papers/(.*?)\)", PAGE))
    assert len(pictures) == sum(map(len, SOURCES.values()))
    assert max(picture.stat().st_size for picture in pictures) < 150_000


def test_an_unknown_source_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["zhu"])
    assert "zhu-wang, zhu-thesis" in capsys.readouterr().err


def ours(table):
    """The numbers in our column, each with the worth of its last digit."""
    cells = [line.split("|")[4] for line in table.splitlines() if line.startswith("|")]
    for text in (number.replace("−", "-") for number in re.findall(NUMBER, " ".join(cells))):
        digits, _, power = text.partition("e")
        yield float(text), 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_the_page_is_current(source, tmp_path):
    printed = PAGE.partition(f"<!-- {source}: generated -->")[2].partition("<!-- end -->")[0]
    for (value, _), (wanted, digit) in zip(ours(redraw(source, tmp_path)), ours(printed), strict=True):
        assert value == pytest.approx(wanted, abs=3.5 * digit)
    for picture in tmp_path.iterdir():
        assert Image.open(picture).size == Image.open(ROOT / "docs" / "papers" / picture.name).size
