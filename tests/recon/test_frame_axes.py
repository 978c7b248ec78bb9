from dataclasses import replace

import numpy as np
import pytest
from support.dense import nrmse, random_complex, relative_error

import dmri
import phantoms
from dmri.core.arrays import to_casorati
from dmri.core.frames import FrameAxis
from dmri.penalties.terms import Context
from dmri.penalties.variation import TEMPORAL


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("side", [4, 300])
def test_tiles_take_each_difference_once_and_never_share_a_frame_in_a_wave(axis, cyclic, side):
    axes = FrameAxis("breath", 3, cyclic), FrameAxis("heartbeat", 5, cyclic)
    images = random_complex(np.random.default_rng(0), 3, 5, side, side)
    matrix = to_casorati(images.reshape(15, -1))
    penalty = TEMPORAL.build(1.0, Context((1, side, side), axes, 1.0, 0.1, axis=axis))
    found = np.zeros_like(matrix)
    for wave in penalty.tiles(15):
        touched = [set(np.r_[tile.earlier, tile.later]) for tile in wave]
        assert sum(map(len, touched)) == len(set().union(*touched))
        for tile in wave:
            np.testing.assert_array_equal(tile.transform(matrix), tile.part_of(penalty.transform(matrix)))
            tile.add_adjoint(found, tile.transform(matrix))
    steps = np.roll(images, -1, axis) - images
    np.moveaxis(steps, axis, 0)[-1] *= cyclic
    assert relative_error(found, to_casorati((np.roll(steps, 1, axis) - steps).reshape(15, -1))) < 1e-6


@pytest.mark.parametrize("options", [{"weights": {"patch": 0}}, {"model": "temporal-tv"}])
def test_on_a_cyclic_axis_it_does_not_matter_where_the_beat_is_cut(options):
    scan = dmri.simulate("cine", shape=(32, 32), frames=8, coils=2, accel=4, seed=0)

    def solve(shift, cyclic):
        kspace, mask = (np.roll(array, shift, axis=0) for array in (scan.kspace, scan.mask))
        rolled = dmri.Scan(kspace, mask, maps=scan.maps, frame_axes=[("heartbeat", 8, cyclic)])
        return np.roll(dmri.reconstruct(rolled, iterations=30, **options).images, -shift, axis=0)

    tied, open_ended = (relative_error(solve(3, cyclic), solve(0, cyclic)) for cyclic in (True, False))
    assert tied < open_ended / 4


@pytest.fixture(scope="module")
def breathing():
    beat = phantoms.cine((48, 48), 8).images
    moved = [
        np.fft.ifft(np.fft.fft(beat, axis=1) * np.exp(-1j * step * np.fft.fftfreq(48))[:, None], axis=1)
        for step in range(3)
    ]
    scan = dmri.simulate(np.concatenate(moved), coils=4, accel=8, seed=0)
    return replace(scan, frame_axes=[("breath", 3), ("heartbeat", 8, True)])


def test_differences_along_the_breath_help_and_have_their_own_weight(breathing):
    joint = dmri.reconstruct(breathing, model="temporal-tv")
    apart = dmri.reconstruct(breathing, model="temporal-tv", weights={"temporal-breath": 0})
    assert list(joint.runs[0].weights) == ["temporal", "temporal-breath"]
    assert nrmse(joint.images, breathing.reference) < 0.95 * nrmse(apart.images, breathing.reference)


def test_the_default_model_recovers_each_breathing_state(breathing):
    found, true = (each.reshape(3, 8, 48, 48) for each in (dmri.reconstruct(breathing).images, breathing.reference))
    assert relative_error(np.diff(found, axis=0), np.diff(true, axis=0)) < 0.6


def test_flow_encodings_are_not_drawn_towards_each_other(breathing):
    encodings = replace(breathing, frame_axes=[("set", 3), ("heartbeat", 8, True)])
    with pytest.raises(dmri.InputError, match="no frame axis for the weight 'temporal-set'"):
        dmri.reconstruct(encodings, model="temporal-tv", weights={"temporal-set": 1})
