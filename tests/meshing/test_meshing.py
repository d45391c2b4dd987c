"""`pfbattery mesh`: shapes and images against exact volumes and areas, the formats, and bad input."""

import os
import struct
import sys
import zlib
from pathlib import Path

import meshio
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from support import ANATASE, FICKIAN, ROOT, run, voltage_gap

import pfbattery
from pfbattery import InputError
from pfbattery.cli import main
from pfbattery.geometry.grid import facets
from pfbattery.meshing import formats
from pfbattery.meshing.extras import extra

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:skimage")

PI = np.pi
SLOPE = 9.514 / 3.785
TOP = 30 - 40 / SLOPE  # the edge of a bipyramid's {001} faces
CAP = PI * 1.5**2 * (10 - 0.5)  # of a grain, beyond its neck


@pytest.fixture
def gmsh():
    """Its wheel needs system libraries, which CI installs and a user's machine may lack."""
    try:
        extra("gmsh")
    except InputError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


def nm(*lengths):
    return [f"{length} nm" for length in lengths]


def ball(radius, dimension=3, pixel=1.0, margin=4):
    """Off the pixels' own symmetry."""
    pixel = np.resize(pixel, dimension)
    axes = [np.arange(-radius - margin, radius + margin, step) + 0.3 for step in pixel[::-1]]
    return np.linalg.norm(np.meshgrid(*axes, indexing="ij"), axis=0) < radius


def saved(path, pixels, **options):
    if path.suffix == ".png":
        Image.fromarray(pixels).save(path)
    else:
        tifffile.imwrite(path, pixels, **options)
    return path


@pytest.mark.parametrize(
    ("shape", "options", "volume", "faces"),
    [
        ("ellipsoid", {"size": nm(20, 20, 40)}, 8000 * PI / 3, {"surface": 200 * PI * (1 + 4 * PI / 27**0.5)}),
        ("ellipsoid", {"size": nm(40, 20)}, 200 * PI, {"surface": 96.884}),
        ("platelet", {"size": nm(40, 8, 40)}, 3200 * PI, {"bottom": 400 * PI, "side": 320 * PI, "top": 400 * PI}),
        ("rod", {"size": nm(50, 20, 20)}, 5000 * PI, {"bottom": 100 * PI, "side": 1000 * PI, "top": 100 * PI}),
        (
            "bipyramid",
            {"size": nm(30, 30, 40)},
            40 / 3 * (900 + 30 * TOP + TOP**2),
            {"001": 2 * TOP**2, "101": 2 * (900 - TOP**2) * np.hypot(1, SLOPE)},
        ),
        ("hollow-sphere", {"size": "30 nm", "wall": "5 nm"}, 9500 * PI / 3, {"inner": 400 * PI, "outer": 900 * PI}),
        ("agglomerate", {"size": "20 nm", "count": 3}, 4000 * PI - 4 * CAP, {"surface": 1200 * PI - 120 * PI}),
    ],
)
def test_shapes_have_their_volume_and_faces(gmsh, shape, options, volume, faces):
    report = pfbattery.mesh(shape, cell="2 nm", **options)
    assert report.volume == pytest.approx(volume, rel=0.02)
    assert report.faces == pytest.approx(faces, rel=0.015)
    assert report.area == pytest.approx(sum(report.faces.values()))
    assert report.bodies == 1 and report.quality[0] > 0.2 and not report.notes


@pytest.mark.parametrize(("radius", "pixel"), [(6, 1.0), (16, 1.0), (16, (1.0, 1.0, 2.0))])
def test_a_voxel_ball_has_the_area_of_a_ball(tmp_path, radius, pixel):
    path = saved(tmp_path / "ball.tif", ball(radius, pixel=pixel).astype(np.uint8), compression="lzw")
    report = pfbattery.mesh(path, pixel=nm(*np.atleast_1d(pixel)), cell=f"{radius / 7} nm")
    assert report.area == pytest.approx(4 * PI * radius**2, rel=0.02)
    assert report.volume == pytest.approx(4 / 3 * PI * radius**3, rel=0.03)


@pytest.mark.parametrize(("dimension", "area"), [(2, 24 * PI), (3, 576 * PI)])
def test_an_image_cropped_to_its_particle_cuts_nothing_off(tmp_path, dimension, area):
    report = pfbattery.mesh(saved(tmp_path / "a.tif", ball(12, dimension, margin=0)), pixel="1 nm", cell="2 nm")
    assert report.faces == pytest.approx({"surface": area}, rel=0.02) and not report.notes


@pytest.mark.slow
def test_a_voxel_ball_discharges_as_the_sphere_does(tmp_path):
    pfbattery.mesh(saved(tmp_path / "ball.tif", ball(20)), tmp_path / "ball.msh", pixel="1 nm")
    assert (
        voltage_gap(run(ANATASE), run(ANATASE, particle__mesh=tmp_path / "ball.msh", particle__mesh_unit="nm")) < 5e-3
    )


def test_every_kind_of_picture_gives_the_same_disc(tmp_path):
    disc = ball(20, 2)
    grey = (255 * disc).astype(np.uint8)
    pictures = [
        ("bits.png", disc, None),
        ("dark.png", ~grey, 0),
        ("deep.png", disc.astype(np.uint16) * 40000, None),
        ("colour.png", np.dstack([grey, 0 * grey, 0 * grey]), None),
        ("cutout.png", np.dstack([0 * grey] * 3 + [grey]), None),
        ("colour.tif", np.dstack([grey] * 3), None),
        ("labels.tif", np.where(disc, 2 + np.arange(48) % 3, np.arange(48) % 2), "2,3-4"),
        ("float.tif", np.where(disc, 1.0, np.where(np.arange(48) % 2, 0, np.nan)), None),
    ]
    for name, pixels, label in pictures:
        report = pfbattery.mesh(saved(tmp_path / name, pixels), pixel="0.5 um", cell="1 um", label=label, unit="um")
        assert (report.volume, report.area) == pytest.approx((100 * PI, 20 * PI), rel=0.01), name


def test_a_folder_of_slices_is_a_stack_in_natural_order(tmp_path):
    pixels = ball(6)[:14]
    for k, one in enumerate(pixels):
        saved(tmp_path / f"slice{k}.png", one)
    whole = saved(tmp_path / ".whole.tif", pixels)
    assert pfbattery.mesh(tmp_path, pixel="1 nm", cell="2 nm") == pfbattery.mesh(whole, pixel="1 nm", cell="2 nm")


def test_pores_are_named_and_the_border_does_not_react(tmp_path):
    ring = (ball(30, 2) & ~np.roll(ball(8, 2, margin=26), -15, axis=0))[:34]  # The upper half of the picture.
    report = pfbattery.mesh(saved(tmp_path / "ring.png", ring), tmp_path / "ring.msh", pixel="1 nm", cell="1 nm")
    assert report.faces == pytest.approx({"surface": 30 * PI, "pores": 16 * PI}, rel=0.02)
    assert report.area - sum(report.faces.values()) == pytest.approx(60, rel=0.02)
    assert formats.read(tmp_path / "ring.msh")[0].points.min(axis=0) == pytest.approx([4, 0], abs=0.5)
    assert len(report.notes) == 2


@pytest.mark.parametrize(("shape", "blur"), [((70, 90), 1), ((70, 90), 4), ((14, 16, 18), 1), ((14, 16, 18), 2.5)])
def test_any_pattern_gives_a_sound_mesh(tmp_path, shape, blur):
    pixels = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), blur) > 0
    report = pfbattery.mesh(saved(tmp_path / "a.tif", pixels), tmp_path / "a.msh", pixel="1 nm", cell="1.3 nm")
    mesh, _ = formats.read(tmp_path / "a.msh")
    assert facets(mesh.cells)[1].max() == 2 and report.quality[0] > 0.1
    assert report.volume == pytest.approx(pixels.sum(), rel=0.06)


def test_separate_bodies_share_the_voltage(tmp_path):
    """With a fast reaction, the smaller disc keeps in step with the larger, as a circuit in parallel says."""
    pixels = np.hstack([ball(20, 2), ball(10, 2, margin=14)])
    report = pfbattery.mesh(saved(tmp_path / "two.png", pixels), tmp_path / "two.xdmf", pixel="50 nm", cell="80 nm")
    keys = {"particle__mesh": tmp_path / "two.xdmf", "particle__mesh_unit": "nm", "particle__reacting": ["surface"]}
    result = run(FICKIAN, "Discharge at 0.2C for 2 h", **keys)
    # Each surface lies rate·R²/8D above its own mean, and the volumes are as 4 to 1.
    lead = 0.2 / 8 * (4 * 1.0 + 1 * 0.25) / 5
    assert report.bodies == 2
    assert 4 - result.voltage[-1] - result.filling[-1] == pytest.approx(lead, rel=0.02)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf", ".vtu"])
@pytest.mark.parametrize("name", ["plate.msh", "bar.xdmf", "ellipse.msh"])
def test_conversion_keeps_the_mesh_and_its_tags(tmp_path, name, suffix):
    before = pfbattery.mesh(ROOT / "meshes" / name, tmp_path / f"copy{suffix}")
    after = pfbattery.mesh(tmp_path / f"copy{suffix}")
    assert (after.nodes, after.volume) == (before.nodes, pytest.approx(before.volume))
    assert list(after.faces.values()) == list(before.faces.values())
    assert after.tags == before.tags or suffix == ".vtu"  # It has no place for their names.


def test_hexahedra_become_tetrahedra_that_fit_together(tmp_path):
    nodes = np.random.default_rng(0).permutation(27).reshape(3, 3, 3)
    points = np.empty((27, 3))
    points[nodes.ravel()] = np.indices((3, 3, 3)).reshape(3, -1).T
    corners = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    cubes = np.stack([nodes[x : x + 2, y : y + 2, z : z + 2].ravel() for x, y, z in corners], axis=1)
    meshio.write(tmp_path / "cube.vtk", meshio.Mesh(points, [("hexahedron", cubes)]))
    report = pfbattery.mesh(tmp_path / "cube.vtk")
    assert (report.volume, report.area, report.cells) == pytest.approx((8, 24, 48))


def test_the_command_prints_the_check_and_overwrites_nothing(tmp_path, capsys):
    words = ["mesh", str(ROOT / "meshes" / "plate.msh"), "--unit", "nm", "-o", str(tmp_path / "plate.xdmf")]
    assert main(words) == 0
    printed = capsys.readouterr().out
    assert "400 nm²" in printed and '"ends", 20 nm' in printed and "quality" in printed
    assert main(words) == 2 and "--force" in capsys.readouterr().err
    assert main([*words, "--force"]) == 0


def huge_png():
    header = b"IHDR" + struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0)
    chunks = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in (header, b"IDAT")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)


PIXEL = {"pixel": "1 nm"}
SPECK = np.pad([[True]], 9)


@pytest.mark.parametrize(
    ("source", "content", "options", "message"),
    [
        ("a.png", np.zeros((9, 9), bool), PIXEL, "has no particle"),
        ("a.png", SPECK, PIXEL, "only specks"),
        ("a.png", ball(5, 2), PIXEL | {"label": 7}, "the values 0, 1, and none"),
        ("a.png", ball(5, 2), PIXEL | {"label": "x"}, "not a value or a range"),
        ("a.png", ball(5, 2), {}, "--pixel: give one length"),
        ("a.png", ball(5, 2), {"pixel": "2"}, "has no unit"),
        ("a.png", ball(5, 2), {"pixel": nm(1, 1, 1)}, "the image is 2D"),
        ("a.png", ball(5, 2), PIXEL | {"cell": "1 um"}, "Lower --cell"),
        ("a.png", ball(5, 2), PIXEL | {"cell": "1 pm"}, "Raise --cell"),
        ("a.png", np.arange(256, dtype=np.uint8).reshape(16, 16), PIXEL, "--label 128-255"),
        ("a.png", huge_png(), PIXEL, "GB are free"),
        ("a.png", b"no picture", PIXEL, "damaged"),
        ("a.tif", b"II*\0 no picture", PIXEL, "damaged"),
        ("a.tif", np.zeros((5, 5, 5, 5), bool), PIXEL, "no picture or stack"),
        ("a.tif", None, PIXEL, "Check the path"),
        ("a.msh", b"no mesh", {}, "damaged"),
        ("a.vtu", b"", {}, "damaged"),
        ("a.msh", None, {"cell": "1 nm"}, "does not apply"),
        ("a.jpg", None, {}, "PNG or TIFF"),
        ("elipsoid", None, {}, "Did you mean 'ellipsoid'"),
        ("rod", None, {"size": nm(10, 50)}, "along x, y and z"),
        ("bipyramid", None, {"size": nm(10, 10, 50)}, "at most 2.46"),
        ("hollow-sphere", None, {"size": "10 nm", "wall": "5 nm"}, "--wall"),
        ("agglomerate", None, {"size": "10 nm", "overlap": 0}, "--overlap"),
        ("ellipsoid", None, {"size": "1 mm", "cell": "1 nm"}, "Raise --cell"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_remedy(tmp_path, request, monkeypatch, source, content, options, message):
    if "size" in options:
        request.getfixturevalue("gmsh")
    monkeypatch.chdir(tmp_path)
    if isinstance(content, bytes):
        Path(source).write_bytes(content)
    elif content is not None:
        saved(Path(source), content)
    with pytest.raises(InputError, match=message):
        pfbattery.mesh(source, "out.msh", **options)
    assert not Path("out.msh").exists()


def test_a_tomogram_too_large_for_memory_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("pfbattery.imaging.files.free_memory", lambda: 1e4)
    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", None)
    with pytest.raises(InputError, match="Crop it"):
        pfbattery.mesh(saved(tmp_path / "a.tif", ball(5)), **PIXEL)


def test_a_missing_extra_is_named_and_the_check_needs_none(monkeypatch):
    for module in ("gmsh", "skimage.measure"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"needs Gmsh.*\[mesh\]"):
        pfbattery.mesh("ellipsoid", size="10 nm")
    assert pfbattery.mesh(ROOT / "meshes" / "bar.msh").volume == pytest.approx(720)


def test_a_pixel_that_contradicts_the_files_own_is_noted(tmp_path):
    metadata = {"unit": "nm", "spacing": 3.0, "axes": "ZYX"}
    path = tmp_path / "ball.tif"
    tifffile.imwrite(path, ball(8).astype(np.uint8), imagej=True, resolution=(1, 0.5), metadata=metadata)
    notes = pfbattery.mesh(path, pixel="1 nm", cell="3 nm").notes
    assert "along y, but the file says 2 nm" in notes[0] and "along z, but the file says 3 nm" in notes[1]
    assert not any("--pixel" in note for note in pfbattery.mesh(path, pixel=nm(1, 2, 3), cell="5 nm").notes)
