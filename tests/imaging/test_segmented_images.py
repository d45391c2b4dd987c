"""Reading segmented images, their clusters and interfaces, and sphere packings."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from pfbattery import InputError
from pfbattery.imaging.connectivity import Clusters
from pfbattery.imaging.image import ACTIVE, BINDER, PORE, read_image
from pfbattery.imaging.packing import sphere_packing
from pfbattery.imaging.surface import interface

LABELS = np.random.default_rng(0).choice(np.array([0, 85, 170], np.uint8), (5, 6, 7))
GOOD = {"voxel": 1e-6, "pores": 0}


def distance(radius, voxel):
    """From the centre of an image that holds a ball of that radius."""
    axes = [(np.arange(-(n := int(radius / edge) + 3), n) + 0.31) * edge for edge in voxel]
    return np.sqrt(sum(x**2 for x in np.ix_(*axes)))


def area(inside, voxel):
    return interface(inside, ~inside, np.array(voxel, float)).area.sum()


def test_a_stack_is_read_with_its_labels_and_crop(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", LABELS, compression="lzw")
    image = read_image(tmp_path / "a.tif", voxel=[1e-6, 2e-6, 3e-6], pores=85, binder="0", axis=2, crop="1:4,:,2:")
    assert np.array_equal(image.phases, np.choose(LABELS[1:4, :, 2:] // 85, [BINDER, PORE, ACTIVE]))
    assert image.size == pytest.approx([3e-6, 12e-6, 15e-6]) and image.axis == 2 and not image.notes
    assert "85, 170 all count as active" in read_image(LABELS, **GOOD).notes[0]


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (LABELS, {"pores": None}, "pores is missing: it has the values 0, 85, 170"),
        (LABELS, {"pores": 1}, "no voxel has the label 1"),
        (LABELS, {"pores": "void"}, "not a value or a range"),
        (LABELS, {"binder": "0-85"}, "both name the value 0"),
        (LABELS, {"active": 85}, "no phase has the value 170"),
        (LABELS, {"voxel": None}, "voxel: give one length"),
        (LABELS, {"voxel": [1e-6, 1e-6]}, "3 axes"),
        (LABELS, {"voxel": 0.4}, "Check its unit"),
        (LABELS[0], {"axis": 2}, "2D image has no axis 2"),
        (LABELS, {"crop": "0:2,0:2"}, "for each axis"),
        (LABELS, {"crop": ":,:,3:9"}, "within 0:7"),
        (np.arange(64).reshape(8, 8), {}, "not seem to be segmented"),
        (np.where(LABELS, LABELS, np.nan), {"pores": 85}, "not numbers"),
        (LABELS[0, 0], {}, "2 or 3 axes"),
    ],
)
def test_what_is_missing_or_contradictory_is_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        read_image(image, **GOOD | options)


def test_a_voxel_that_contradicts_the_files_own_is_refused(tmp_path):
    metadata = {"unit": "um", "spacing": 1.0, "axes": "ZYX"}
    tifffile.imwrite(path := tmp_path / "a.tif", LABELS, imagej=True, resolution=(4, 2), metadata=metadata)
    with pytest.raises(InputError, match=r"a\.tif: --voxel is 1 um along axis 1, but the file says 0\.5 um"):
        read_image(path, **GOOD)
    assert read_image(path, voxel=[1e-6, 0.5e-6, 0.25e-6], pores=0).phases.shape == LABELS.shape


def test_a_range_of_labels_may_run_downward():
    assert np.array_equal(read_image(LABELS, voxel=1e-6, pores="0,170-85").phases == 0, LABELS <= 170)


def test_colours_are_labels_unless_two_are_equally_bright(tmp_path):
    Image.fromarray(np.uint8([[0, 0, 0], [255, 0, 0], [0, 255, 255]])[LABELS[0] // 85]).save(path := tmp_path / "a.png")
    assert np.array_equal(read_image(path, **GOOD, binder=170).phases, LABELS[0] // 85)
    Image.fromarray(np.uint8([[0, 0, 0], [255, 0, 0], [0, 255, 0]])[LABELS[0] // 85]).save(path)
    with pytest.raises(InputError, match="equally bright"):
        read_image(path, **GOOD)


def test_clusters_join_through_faces_only():
    phase = np.array([[1, 0, 1, 0], [1, 0, 0, 1], [1, 0, 0, 1]], bool)
    clusters = Clusters(phase)
    assert clusters.count == 3
    assert [clusters.touching(0, *ends).sum() for ends in ([0], [-1], [0, -1])] == [4, 5, 3]


@pytest.mark.parametrize(
    ("radius", "voxel", "within"),
    [(5, (1, 1, 1), 0.02), (15, (1, 1, 1), 0.015), (12, (2, 1, 0.7), 0.04), (30, (1, 1), 0.02)],
)
def test_a_ball_has_its_smooth_area_from_either_side(radius, voxel, within):
    ball = distance(radius, voxel) < radius
    exact = 4 * np.pi * radius**2 if len(voxel) == 3 else 2 * np.pi * radius
    assert area(ball, voxel) == pytest.approx(exact, rel=within)
    assert area(~ball, voxel) == pytest.approx(area(ball, voxel), rel=1e-5)


def test_the_two_sides_of_a_thin_shell_do_not_cancel():
    r = distance(15, (1, 1, 1))
    assert area((r > 13.3) & (r < 15), (1, 1, 1)) == pytest.approx(4 * np.pi * (15**2 + 13.3**2), rel=0.07)


@pytest.mark.parametrize("blur", [0.9, 1.2, 2])
def test_a_random_field_has_the_area_of_rices_formula(blur):
    solid = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48,) * 3), blur, mode="wrap") > 0
    assert area(solid, (1, 1, 1)) / (47 * 48**2) == pytest.approx(np.sqrt(2) / (np.pi * blur), rel=0.04)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_box_keeps_its_edges_and_the_border_has_no_area(dimension):
    box = np.zeros((9,) * dimension, bool)
    box[(slice(2, None), slice(0, 3), slice(3, 7))[:dimension]] = True
    faces = interface(box, ~box, np.full(dimension, 2.0))
    assert faces.weight == pytest.approx(1)
    assert faces.area.sum() == pytest.approx(2 * (7 + 3) if dimension == 2 else 4 * (2 * 21 + 28 + 12))
    assert box.ravel()[faces.inside].all() and not box.ravel()[faces.outside].any()
    assert np.array_equal(abs(faces.outside - faces.inside), 9 ** (dimension - 1 - faces.axis.astype(int)))


def test_a_half_covered_ball_has_half_its_area():
    ball = distance(10, (1, 1, 1)) < 10
    pores = ~ball & (np.arange(len(ball)) < len(ball) // 2)
    assert interface(ball, pores, np.ones(3)).area.sum() == pytest.approx(2 * np.pi * 100, rel=0.04)


@pytest.mark.parametrize("size", [(60, 40), (24, 20, 20)])
def test_a_packing_has_its_fractions_and_follows_its_seed_not_its_voxel(size):
    options = {"radius": 4, "porosity": 0.35, "binder": 0.05, "spread": 0.2}
    phases = sphere_packing(size, 1, **options).phases
    assert np.bincount(phases.ravel()) / phases.size == pytest.approx([0.35, 0.6, 0.05], abs=1e-3)
    assert np.array_equal(phases, sphere_packing(size, 1, **options).phases)
    assert (phases == sphere_packing(size, 1, seed=1, **options).phases).mean() < 0.7
    finer = sphere_packing(size, 1 / 3, **options).phases[(slice(1, None, 3),) * len(size)]
    assert (phases == finer).mean() > 0.98


def test_spheres_touch_and_discs_can_be_kept_apart():
    solid = sphere_packing((30, 24, 24), 1, 4, 0.4).phases == ACTIVE
    assert Clusters(solid).touching(0, 0, -1).sum() > 0.98 * solid.sum()
    pores = sphere_packing((60, 40), 0.25, 4, 0.45, overlap=-0.1).phases == PORE
    assert Clusters(pores).touching(0, 0, -1).sum() > 0.98 * pores.sum()
    with pytest.raises(InputError, match="--radius: must be at least a voxel"):
        sphere_packing((60, 40), 5, 4, 0.45)
