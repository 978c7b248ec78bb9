"""Ways to spoil a scan, as scanners and their users do. Each takes a seed and gives a Trial."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

import dmri
import phantoms
from dmri.core.arrays import fftc, ifftc, resize_centred, to_casorati

SIZE, FRAMES, COILS = 48, 10, 6
NOISE = 0.02
SPOILS = {}


@dataclass
class Trial:
    """A spoilt scan, the true images, the scan as it should have been, and the options to reconstruct with."""

    scan: dmri.Scan
    truth: np.ndarray
    sound: dmri.Scan
    options: dict = field(default_factory=dict)


@cache
def sound_scan(seed, pattern="variable-density", maps=False, **options):
    phantom = ("cine", "perfusion", "abdomen")[seed % 3]
    density = {"spokes": 15} if pattern.startswith("radial") else {"accel": 3}
    defaults = {"shape": SIZE, "frames": FRAMES, "coils": COILS, "noise": NOISE, **density}
    scan = dmri.simulate(phantom, pattern=pattern, seed=seed, **defaults | options)
    return scan if maps else replace(scan, maps=None)


def spoils(pattern="variable-density", maps=False, **simulation):
    """Register a function of (scan, generator) that returns the fields to replace, and any "truth" and "options"."""

    def register(function):
        def trial(seed):
            scan = sound_scan(seed, pattern, maps, **simulation)
            changes = function(scan, np.random.default_rng(seed))
            truth, options = changes.pop("truth", scan.reference), changes.pop("options", {})
            return Trial(replace(scan, reference=None, **changes), truth, scan, options)

        SPOILS[function.__name__.replace("_", " ")] = trial
        return function

    return register


def noise(rng, shape, level=NOISE):
    return level * (rng.standard_normal((*shape, 2)) @ [1, 1j]) / 2**0.5


def level(scan):
    return NOISE * np.percentile(np.abs(scan.reference), 99)


def measured(scan, coil_images, rng):
    """The k-space that a Cartesian scan would have taken of (frame, coil, y, x) images."""
    return (fftc(coil_images) + noise(rng, coil_images.shape, level(scan))) * scan.point_mask[:, None]


def along(scan, trajectory, rng, images=None):
    """The k-space along another trajectory, under fresh coils. Wider `images` keep the pixels and the scale."""
    images = scan.reference if images is None else images
    shape = images.shape[-2:]
    inside = np.abs(trajectory).max(axis=-1) <= 0.5
    operator = dmri.NonCartesian(trajectory * inside[..., None], shape, unit_maps(shape), inside * 1.0)
    samples = operator.forward(to_casorati(images.astype(np.complex64))) * shape[0] / SIZE
    return samples + noise(rng, samples.shape, level(scan))


def unit_maps(shape, seed=7):
    return phantoms.coil_maps(shape, COILS, seed=seed)


def steps(trajectory):
    return trajectory[:, :, 1:2] - trajectory[:, :, :1]


def wide_body(scan, rng):
    wide = dmri.simulate("abdomen", shape=SIZE * 4 // 3, frames=FRAMES, accel=1, coils=1, breathing=0).reference
    wide = wide * (level(scan) / NOISE / np.percentile(np.abs(wide), 99))
    return {"kspace": along(scan, scan.trajectory, rng, wide), "truth": resize_centred(wide, (SIZE, SIZE))}


# Arrays that were misread


@spoils(maps=True)
def x_and_y_swapped(scan, rng):
    return {"kspace": scan.kspace.mT, "mask": scan.point_mask.mT}


@spoils(frames=COILS)
def frames_and_coils_swapped(scan, rng):
    return {"kspace": scan.kspace.swapaxes(0, 1), "mask": None}


@spoils()
def memory_order_mistaken(scan, rng):
    return {"kspace": scan.kspace.ravel(order="F").reshape(scan.kspace.shape), "mask": None}


@spoils()
def centre_in_the_corner(scan, rng):
    return {"kspace": np.fft.ifftshift(scan.kspace, (-2, -1)), "mask": np.fft.ifftshift(scan.mask, -1)}


@spoils()
def image_in_the_corners(scan, rng):
    return {"kspace": scan.kspace * (-1) ** np.add.outer(np.arange(SIZE), np.arange(SIZE))}


@spoils()
def centre_line_wrong(scan, rng):
    return {"kspace": np.roll(scan.kspace, 7, axis=-2), "mask": np.roll(scan.mask, 7, axis=-1)}


@spoils()
def mask_of_other_frames(scan, rng):
    return {"mask": np.roll(scan.mask, 1, axis=0)}


@spoils()
def lines_packed_together(scan, rng):
    kspace = np.zeros_like(scan.kspace)
    for packed, samples, lines in zip(kspace, scan.kspace, scan.mask, strict=True):
        packed[:, (SIZE - lines.sum()) // 2 :][:, : lines.sum()] = samples[:, lines]
    return {"kspace": kspace, "mask": None}


@spoils()
def real_part_only(scan, rng):
    return {"kspace": scan.kspace.real}


@spoils()
def magnitude_only(scan, rng):
    return {"kspace": np.abs(scan.kspace)}


@spoils(accel=1)
def images_taken_for_kspace(scan, rng):
    return {"kspace": ifftc(scan.kspace)}


@spoils("radial-golden", spokes=SIZE)
def spokes_read_as_a_grid(scan, rng):
    return {"kspace": scan.kspace, "trajectory": None, "mask": None}


# Maps


@spoils(maps=True)
def maps_conjugated(scan, rng):
    return {"maps": scan.maps.conj()}


@spoils(maps=True)
def maps_upside_down(scan, rng):
    return {"maps": scan.maps[:, ::-1]}


@spoils(maps=True)
def maps_in_another_order(scan, rng):
    return {"maps": np.roll(scan.maps, 1, axis=0)}


@spoils(maps=True)
def maps_shifted(scan, rng):
    return {"maps": np.roll(scan.maps, SIZE // 6, axis=-1)}


@spoils(maps=True)
def maps_cropped_into_the_body(scan, rng):
    return {"maps": scan.maps * (np.abs(np.arange(SIZE) - SIZE // 2) < SIZE // 3)}


@spoils(maps=True)
def maps_faded(scan, rng):
    body = np.abs(scan.reference).mean(axis=0)
    return {"maps": scan.maps * np.clip(gaussian_filter(body, 2) / (0.12 * body.max()), 0, 1) ** 6}


@spoils(maps=True)
def kspace_conjugated(scan, rng):
    return {"kspace": scan.kspace.conj()}


# Faults of the scanner and the subject


@spoils()
def one_spike(scan, rng):
    kspace = scan.kspace.copy()
    line = rng.choice(np.flatnonzero(scan.mask[3]))
    kspace[3, :, line, rng.integers(4, 18)] += 0.5 * np.abs(kspace).max() * np.exp(1j * np.arange(COILS))
    return {"kspace": kspace}


@spoils("radial-golden")
def many_spikes(scan, rng):
    hit = rng.random(scan.point_mask.shape) < 0.002
    return {"kspace": scan.kspace + hit[:, None] * noise(rng, scan.kspace.shape, 0.2 * np.abs(scan.kspace).max())}


@spoils()
def interference_in_one_frame(scan, rng):
    kspace = scan.kspace.copy()
    kspace[4] += noise(rng, kspace[4].shape, 30 * level(scan))
    return {"kspace": kspace, "mask": scan.mask}


@spoils()
def a_tone_leaks_in(scan, rng):
    phases = rng.random((FRAMES, 1, SIZE, 1)) + 0.23 * np.arange(SIZE) + rng.random((COILS, 1, 1))
    return {"kspace": scan.kspace + 10 * level(scan) * np.exp(2j * np.pi * phases), "mask": scan.mask}


@spoils()
def receiver_overflows(scan, rng):
    limit = 0.15 * np.abs(scan.kspace).max()
    return {"kspace": scan.kspace.real.clip(-limit, limit) + 1j * scan.kspace.imag.clip(-limit, limit)}


@spoils()
def a_coil_fails_halfway(scan, rng):
    kspace = scan.kspace.copy()
    kspace[FRAMES // 2 :, 1] = 0
    return {"kspace": kspace}


@spoils()
def coils_move(scan, rng):
    maps = unit_maps((SIZE + 24, SIZE))
    moving = [maps[:, shift : shift + SIZE] for shift in np.linspace(0, 24, FRAMES).astype(int)]
    return {"kspace": measured(scan, scan.reference[:, None] * moving, rng)}


@spoils()
def subject_moves_within_frames(scan, rng):
    shifts = rng.normal(0, 1.5, (FRAMES, 1, SIZE, 1))
    return {"kspace": scan.kspace * np.exp(2j * np.pi * shifts * (np.arange(SIZE) / SIZE - 0.5))}


@spoils()
def phase_jumps_between_lines(scan, rng):
    return {"kspace": scan.kspace * np.exp(0.6j * rng.standard_normal((FRAMES, 1, SIZE, 1)))}


@spoils()
def every_other_line_reversed(scan, rng):
    kspace = scan.kspace.copy()
    kspace[:, :, 1::2] = kspace[:, :, 1::2, ::-1]
    return {"kspace": kspace}


@spoils(accel=1, frames=1)
def odd_and_even_echoes_differ(scan, rng):
    kspace = scan.kspace.copy()
    kspace[:, :, 1::2] = np.roll(kspace[:, :, 1::2], 1, axis=-1) * np.exp(0.5j)
    return {"kspace": kspace}


@spoils()
def two_echoes_mixed(scan, rng):
    later = fftc(scan.reference[:, None] * unit_maps((SIZE, SIZE)) * 0.6 * np.exp(5j * np.arange(SIZE) / SIZE))
    first = measured(scan, scan.reference[:, None] * unit_maps((SIZE, SIZE)), rng)
    return {"kspace": np.where(rng.random((FRAMES, 1, SIZE, 1)) < 0.5, first, later), "mask": scan.mask}


@spoils("lattice", calibration=0)
def body_folds_over(scan, rng):
    tall = dmri.simulate("abdomen", shape=(SIZE + 12, SIZE), frames=FRAMES, accel=1, coils=COILS, breathing=0)
    seen = tall.reference[:, None] * tall.maps * (level(scan) / level(tall))
    folded = seen[:, :, 6:-6].copy()
    folded[:, :, :6] += seen[:, :, -6:]
    folded[:, :, -6:] += seen[:, :, :6]
    return {"kspace": measured(scan, folded, rng), "truth": np.linalg.norm(folded, axis=1)}


@spoils(noise=0.06, noise_correlation=0.7)
def noise_correlated_with_no_noise_scan(scan, rng):
    return {"noise": None}


@spoils()
def far_too_few_lines(scan, rng):
    sparse = dmri.pattern("variable-density", shape=(SIZE, SIZE), frames=FRAMES, accel=16, calibration=2).mask
    return {"kspace": fftc(scan.reference[:, None] * unit_maps((SIZE, SIZE))), "mask": sparse}


@spoils(frames=1, coils=1)
def one_coil_and_one_frame(scan, rng):
    full = fftc(scan.reference[:, None])
    return {"kspace": full, "mask": (np.arange(SIZE) % 4 == 0)[None], "truth": scan.reference}


@spoils()
def far_too_smooth(scan, rng):
    return {"options": {"smoothness": 300}}


# Trajectories


@spoils("radial-golden")
def wrong_angles(scan, rng):
    return {"trajectory": dmri.pattern("radial-tiny-golden", shape=(SIZE, SIZE), frames=FRAMES, spokes=15).trajectory}


@spoils("radial-golden")
def angle_step_rounded(scan, rng):
    turns = np.exp(0.004j * np.arange(FRAMES * 15).reshape(FRAMES, 15, 1))
    turned = (scan.trajectory @ [1j, 1]) * turns
    return {"trajectory": np.stack([turned.imag, turned.real], axis=-1).clip(-0.5, 0.5)}


@spoils("radial-golden")
def trajectory_in_other_units(scan, rng):
    return {"trajectory": scan.trajectory / (2 * np.pi)}


@spoils("radial-golden")
def trajectory_half_as_long(scan, rng):
    return {"trajectory": scan.trajectory / 2}


@spoils("radial-golden", maps=True)
def kx_and_ky_swapped(scan, rng):
    return {"trajectory": scan.trajectory[..., ::-1]}


@spoils("radial-golden")
def gradient_delays(scan, rng):
    delays = np.diag(rng.uniform(0.4, 1.5, 2)) + 0.15
    return {"kspace": along(scan, scan.trajectory + steps(scan.trajectory) @ delays, rng)}


@spoils("radial-golden")
def eddy_currents(scan, rng):
    angles = np.angle(steps(scan.trajectory) @ [1j, 1])[:, None]
    return {"kspace": scan.kspace * np.exp(0.4j * np.cos(angles - rng.uniform(0, 6)))}


@spoils("radial-golden")
def echo_far_off_centre(scan, rng):
    return {"kspace": along(scan, scan.trajectory + 9 * steps(scan.trajectory), rng)}


@spoils("radial-golden")
def samples_already_weighted(scan, rng):
    return {"kspace": scan.kspace * (2 * np.linalg.norm(scan.trajectory, axis=-1)[:, None] + 0.01)}


@spoils("radial-golden")
def body_outside_the_spokes_grid(scan, rng):
    return wide_body(scan, rng)


@spoils("spiral")
def body_outside_the_spirals_grid(scan, rng):
    return wide_body(scan, rng)


@spoils("spiral")
def spiral_delayed(scan, rng):
    return {"kspace": np.roll(scan.kspace, 4, axis=-1)}


@spoils("spiral")
def spiral_arms_out_of_order(scan, rng):
    return {"trajectory": np.roll(scan.trajectory, 1, axis=0)[:, ::-1]}
