import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

import phantoms


@pytest.fixture(scope="module")
def cine():
    return phantoms.cine(128, 8)


@pytest.fixture(scope="module")
def perfusion():
    return phantoms.perfusion(128, 20)


def measured_curve(phantom, tissue):
    return np.array(
        [
            np.abs(image)[ndimage.binary_erosion(region)].mean()
            for image, region in zip(phantom.images, phantom.region(tissue), strict=True)
        ]
    )


def test_phantoms_do_not_import_dmri():
    subprocess.run([sys.executable, "-c", "import sys, phantoms; assert 'dmri' not in sys.modules"], check=True)


@pytest.mark.parametrize("name", phantoms.PHANTOMS)
def test_any_size_and_seeded(name):
    first, again, other = (phantoms.PHANTOMS[name]((33, 46), 5, seed=seed) for seed in (1, 1, 2))
    assert first.images.shape == first.labels.shape == (5, 33, 46)
    assert first.images.dtype == np.complex64
    assert all(curve.shape == (5,) and np.isfinite(curve).all() for curve in first.curves.values())
    assert first.labels.max() < len(first.tissues)
    assert first.tissues == other.tissues
    assert np.array_equal(first.images, again.images)
    assert np.linalg.norm(first.images - other.images) > 0.1 * np.linalg.norm(first.images)
    # In flow it is the encoded set that changes, at systole. Its reference set is meant to be nearly still.
    earlier, later = first.encoded[:2] if name == "flow" else first.images[[0, 2]]
    assert np.linalg.norm(later - earlier) > 0.05 * np.linalg.norm(earlier)


def test_the_anatomy_is_the_same_at_odd_and_larger_sizes():
    small, large = (phantoms.cine(size, 1) for size in (65, 195))
    assert np.mean(small.labels[0] == large.labels[0, 1::3, 1::3]) > 0.85
    blurred = ndimage.uniform_filter(large.images[0], 3)[1::3, 1::3]
    assert np.linalg.norm(blurred - small.images[0]) < 0.2 * np.linalg.norm(blurred)


def test_the_wall_thickens_as_the_ventricles_contract(cine):
    left, right, wall = (
        cine.region(*names).sum(axis=(1, 2))
        for names in (["left ventricle", "papillary muscle"], ["right ventricle"], ["myocardium"])
    )
    thickness = np.sqrt(left + wall) - np.sqrt(left)
    systole = left.argmin()
    assert systole == 3
    assert 0.35 < left[systole] / left[0] < 0.55
    assert right[systole] < 0.8 * right[0]
    assert 1.3 < thickness[systole] / thickness[0] < 1.9


def test_a_breath_hold_leaves_the_chest_wall_still(cine):
    change = np.abs(cine.images[3] - cine.images[0])
    assert change[cine.region("marrow")[0]].max() < 0.02
    assert change[cine.region("myocardium")[0]].max() > 0.4


def test_tissue_has_texture_soft_edges_and_its_own_phase(cine):
    image, labels = cine.images[0], cine.labels[0]
    liver = np.abs(image)[ndimage.binary_erosion(cine.region("liver")[0], iterations=2)]
    assert liver.std() > 0.04 * liver.mean()
    blood = cine.region("left ventricle")[0]
    rim = np.abs(image)[blood & ~ndimage.binary_erosion(blood)].mean()
    assert cine.curves["myocardium"][0] < rim < 0.95 * cine.curves["left ventricle"][0]
    fat, muscle = (labels == cine.tissues.index(name) for name in ("fat", "muscle"))
    pairs = (image[:, 3:] * image[:, :-3].conj())[fat[:, 3:] & muscle[:, :-3]]
    assert abs(np.angle(pairs.sum())) > 1


def test_contrast_passes_right_then_left_then_wall(perfusion):
    curves = {name: measured_curve(perfusion, name) for name in ("right ventricle", "left ventricle", "myocardium")}
    assert curves["right ventricle"].argmax() < curves["left ventricle"].argmax() < curves["myocardium"].argmax()
    peak = curves["myocardium"].argmax()
    assert measured_curve(perfusion, "defect")[peak] < 0.75 * curves["myocardium"][peak]


@pytest.mark.parametrize("tissue", ["left ventricle", "myocardium", "defect", "spleen"])
def test_the_true_curves_are_those_of_the_images(perfusion, tissue):
    true = perfusion.curves[tissue]
    assert np.abs(measured_curve(perfusion, tissue) - true).max() < 0.08 * true.max()


def test_breathing_moves_organs_with_their_labels_by_the_distance_asked():
    phantom = phantoms.abdomen(128, 16, breathing=20)
    lesion = [ndimage.center_of_mass(region)[0] for region in phantom.region("lesion")]
    assert 15 < np.ptp(lesion) * phantom.pixel_size[0] < 21
    true = phantom.curves["lesion"]
    assert np.abs(measured_curve(phantom, "lesion") - true).max() < 0.15 * true.max()
    assert true.argmax() < phantom.curves["liver"].argmax()


@pytest.mark.parametrize("rank", [1, 4, 12])
def test_the_rank_is_exact(rank):
    values = np.linalg.svd(phantoms.low_rank(24, 12, rank=rank).images.reshape(12, -1), compute_uv=False)
    assert values[rank - 1] > 1e-3 * values[0]
    assert values[rank:].max(initial=0) < 1e-6 * values[0]


@pytest.mark.parametrize("coils", [1, 2, 7, 32])
def test_maps_are_smooth_distinct_and_of_unit_norm(coils):
    maps = phantoms.coil_maps((63, 80), coils)
    assert maps.shape == (coils, 63, 80)
    assert np.allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-5)
    assert max(np.abs(np.diff(maps, axis=axis)).max() for axis in (1, 2)) < 0.15
    assert np.linalg.matrix_rank(maps.reshape(coils, -1), rtol=0.02) >= min(coils, 7)


def test_noise_has_the_covariance_asked_for():
    covariance = phantoms.noise_covariance(5, 0.4)
    assert np.allclose(np.abs(covariance[0]), [1, 0.4, 0.16, 0.16, 0.4])
    noise = phantoms.coil_noise(covariance, 40000, np.random.default_rng(0))
    assert np.allclose(noise @ noise.conj().T / 40000, covariance, atol=0.02)
    assert np.abs(noise @ noise.T / 40000).max() < 0.02


def test_an_unknown_tissue_lists_the_known(cine):
    with pytest.raises(ValueError, match="myocardium"):
        cine.region("heart")
