"""Signs in the samples that a scan was misread: wrong axes, a wrong centre, or a mask or maps of other data.

Each test looks at a small part of the scan and changes nothing. Noise passes them all.
"""

from collections.abc import Callable

import numpy as np

from dmri.coils.delays import LARGEST_DELAY
from dmri.core.arrays import Array
from dmri.core.notes import warn
from dmri.core.spelling import either, option
from dmri.recon.preview import PREVIEW_SIZE, Preview, looks_like_kspace, preview, unlikeness
from dmri.recon.turning import apparent_turn
from dmri.records import Scan

# The domains whose origin is index 0 instead of N // 2, for each value of the option `uncentred`.
UNCENTRED = {"both": {"kspace", "image"}, "kspace": {"kspace"}, "image": {"image"}}
LEAST_REACH = 0.12  # cycles per pixel; lets images be interpolated fourfold, while a wrong unit is off by 2 pi or more
ALIKE = 0.5  # the `unlikeness` of successive frames is below this, and that of coils far above

_FRAMES = 3  # that are looked at in full
_EMPTY_SHARE = 0.2  # of the lines
_SHARP_PEAK = 30  # times the median power of the other frames or coils
_STRAY_PEAK = 3  # times the largest magnitude near the centre
_DARK_MIDDLE = 0.2  # times the power at the edges
_DIM_MIDDLE = 0.7  # the same, once the user has moved the origin and so may have swapped the corners
_PEAKED = 10  # times the typical magnitude, as the centre of any object's k-space is
_CLIPPED = 4  # different samples of a frame that share the very largest real or imaginary part
_LEAST_AVERAGED = 16  # spokes times coils, so that noise makes no dip
_DIP = 0.35  # power at the centre of the spokes, over that on either side
_MISFIT = 0.15  # share of the signal that maps may leave unexplained; folding and blur leave less
_GROSS_MISFIT = 0.5
_TURNS: dict[str, Callable[[Array], Array]] = {
    "turned by 180 degrees": lambda maps: maps[..., ::-1, ::-1],
    "conjugated and turned by 180 degrees": lambda maps: maps[..., ::-1, ::-1].conj(),
    "conjugated": np.conj,
    "transposed": lambda maps: maps.swapaxes(-1, -2),
    "flipped along y": lambda maps: maps[..., ::-1, :],
    "flipped along x": lambda maps: maps[..., ::-1],
}


def uncentred_domains(value: bool | str) -> set[str]:
    return UNCENTRED[value if isinstance(value, str) else "both"] if value else set()


@np.errstate(all="ignore")  # samples may lie at the ends of single precision
def check_reading(scan: Scan, *, layout: bool) -> None:
    """Warn of the first sign found in the middle slice. Without `layout`, only the maps are in question."""
    if any(remark.code in ("misread", "maps-misfit", "real-kspace") for remark in scan.notes):
        return
    middle = len(scan.kspace) // 2 if scan.has_slice_axis else ...
    kspace, mask = scan.kspace[middle], scan.point_mask[middle]
    trajectory = None if scan.trajectory is None else scan.trajectory[middle]
    if layout:
        doubt = (
            _layout_doubt(kspace, mask, scan)
            if trajectory is None
            else _trajectory_doubt(kspace, mask, trajectory, scan)
        )
        if doubt := doubt or _slices_doubt(scan) or _values_doubt(kspace[len(kspace) // 2][:, mask[len(kspace) // 2]]):
            warn("misread", doubt)
            return
    if scan.maps is None or not scan.maps[middle].any() or scan.coil_count == 1 or scan.volume:
        return
    if doubt := _maps_doubt(preview(kspace, mask, trajectory, scan.grid_shape), scan.maps[middle]):
        warn("maps-misfit", doubt, "maps")


def _layout_doubt(kspace: Array, mask: Array, scan: Scan) -> str | None:
    step = -(-len(kspace) // _FRAMES)
    some, marked = kspace[::step], mask[::step]
    strength = np.abs(some).max(axis=(0, 1)) * marked.any(axis=0)
    if marked.all() and looks_like_kspace(some[0]) is False:
        simulate = either("dmri.simulate", "dmri simulate")
        return f"the samples look like images, not k-space; give their centred FFT, or use {simulate}"
    return (
        _axes_doubt(kspace)
        or _sampling_doubt(some != 0, marked)
        or _likeness_doubt(kspace)
        or _centre_doubt(kspace, mask, strength, scan)
    )


def _axes_doubt(kspace: Array) -> str | None:
    """Only along a k-space axis does the signal have one sharp peak in the middle."""
    strength = np.abs(kspace[:, :, kspace.shape[-2] // 2]).max(axis=-1).astype(float) ** 2
    for name, power in (("frame", strength.max(axis=1)), ("coil", strength.max(axis=0))):
        central = len(power) >= 16 and power.any() and power.argmax() == len(power) // 2
        if central and power.max() > _SHARP_PEAK * np.median(power[power > 0]):
            return f"the {len(power)} {name}s peak in the middle, as k-space does; check the order of the axes"
    return None


def _sampling_doubt(filled: Array, marked: Array) -> str | None:
    """`filled` (frame, coil, y, x) points hold data, and `marked` (frame, y, x) ones are taken as measured."""
    live = filled[:, filled.any(axis=(0, 2, 3))]
    if not live.size or not marked.any():
        return None
    in_any = np.asarray(live.any(axis=1))
    if live.mean() < (1 - _EMPTY_SHARE) * in_any.mean():
        return (
            f"the {filled.shape[1]} coils differ in their sampled lines, as only frames do; check the order of the axes"
        )
    if (empty := 1 - in_any[marked].mean()) > _EMPTY_SHARE:
        return f"{empty:.0%} of the samples that the mask marks hold no data, and count as zeros; check the mask"
    return None


def _likeness_doubt(kspace: Array) -> str | None:
    """Where every frame is sampled alike, the values still tell frames from coils."""
    centre = kspace[:, :, kspace.shape[-2] // 2]
    coils, frames = unlikeness(centre, 1), unlikeness(centre, 0)
    # With no frames to compare, coils that have no phase of their own may be alike too.
    if kspace.shape[1] > 2 and 0 < coils < (min(frames / 2, ALIKE) if len(kspace) > 1 else ALIKE / 2):
        return f"the {kspace.shape[1]} coils are as alike as successive frames are; check the order of the axes"
    return None


def _centre_doubt(kspace: Array, mask: Array, strength: Array, scan: Scan) -> str | None:
    """`strength` is the (y, x) magnitude of the samples."""
    shape, moved = strength.shape, uncentred_domains(scan.reading.get("uncentred", False))
    peak = np.unravel_index(strength.argmax(), shape)
    reaches = [max(size // 16, 2) for size in shape]
    near = tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n, reach in zip(shape, reaches, strict=True))
    elsewhere = strength[near].max() or np.median(strength[strength > 0] if strength.any() else 0)

    def remedy(wrong: str) -> str:
        """The option that leaves nothing uncentred, given what is still `wrong` under the present one."""
        name = next((name for name in UNCENTRED if UNCENTRED[name] == UNCENTRED[wrong] ^ moved), None)
        where = "" if scan.reading else " to dmri.load"
        return f"leave out {option('uncentred')}" if name is None else f"give {option('uncentred', name)}{where}"

    if strength[peak] <= _STRAY_PEAK * elsewhere:
        if _middle_to_edges(kspace, mask) < (_DIM_MIDDLE if moved else _DARK_MIDDLE):
            swapped = "the image is dark in the middle and bright at its edges; if its corners are swapped"
            return f"{swapped}, {remedy('image')}"
        return None
    found = f"k-space peaks at (y, x) = ({peak[0]}, {peak[1]}), not at ({shape[0] // 2}, {shape[1] // 2})"
    if all(min(at, size - at) <= reach for at, size, reach in zip(peak, shape, reaches, strict=True)):
        ratio = _middle_to_edges(np.fft.fftshift(kspace, (-2, -1)), np.fft.fftshift(mask, (-2, -1)))
        likely, other = ("both", "kspace") if ratio <= 1 else ("kspace", "both")
        unsure = f", or if the corners are then swapped, {remedy(other)}"
        return f"{found}; {remedy(likely)}{unsure if _DARK_MIDDLE < ratio < 1 / _DARK_MIDDLE else ''}"
    if not strength[near].any():
        return None  # the centre was not sampled in these frames
    if abs(peak[1] - shape[1] // 2) <= reaches[1] and scan.reading:
        return f"{found}; if partial Fourier left out lines, give {option('centre_line', int(peak[0]))}"
    return f"{found}; check the order of the axes, and pad a partial echo with zeros so that k = 0 is in the middle"


def _middle_to_edges(kspace: Array, mask: Array) -> float:
    """Power on the cross through the middle of the image, over that on its edges. A half shift swaps the two."""
    if seen := preview(kspace, mask, None, kspace.shape[-2:]):
        power = (np.abs(seen.images) ** 2).sum(axis=0)
        profile = power.sum(axis=0) + power.sum(axis=1)
    elif min(kspace.shape[-2:]) < PREVIEW_SIZE:
        return 1.0
    else:  # lines are missing about the centre, but the readout still gives a profile
        profile = (np.abs(np.fft.fftshift(np.fft.ifft(kspace[0].astype(complex)), -1)) ** 2).sum(axis=(0, 1))
    return float(profile[len(profile) // 2] / profile[0]) if profile.any() else 1.0


def _values_doubt(samples: Array) -> str | None:
    """Of the (coil, sample) values of one frame."""
    parts = np.abs([samples.real, samples.imag])
    if samples.shape[1] < PREVIEW_SIZE**2:
        return None
    if not parts[1].any() and parts.max() > _PEAKED * parts[0].mean():
        return "the samples have no imaginary part, which mirrors the images onto themselves; give complex k-space"
    top = len(np.unique(samples[(parts == parts.max()).any(axis=0)]))
    if top > _CLIPPED and parts.max() > _PEAKED / 2 * np.median(parts):
        return f"{top} values of a frame are cut off at one height, so the receiver overflowed and contrast is false"
    return None


def _trajectory_doubt(kspace: Array, mask: Array, trajectory: Array, scan: Scan) -> str | None:
    if doubt := _reach_doubt(trajectory) or _peak_doubt(kspace[0], trajectory[0]):
        return doubt
    if turn := apparent_turn(kspace, mask, trajectory, scan.image_shape):
        found = f"the body seems to turn by about {abs(turn):.0f} degrees during the scan"
        return f"{found}, so the angle between spokes may be slightly off; give {option('angle_step')} with every digit"
    return None


def _slices_doubt(scan: Scan) -> str | None:
    if scan.frame_count > 1 or scan.slice_count < _FRAMES or scan.volume or scan.trajectory is not None:
        return None
    if (scan.mask != scan.mask[0]).any() and unlikeness(scan.kspace[..., scan.kspace.shape[-2] // 2, :], 0) < ALIKE / 2:
        found = f"the {scan.slice_count} slices look alike and differ in their sampled lines, as frames do"
        return f"{found}; check the order of the axes"
    return None


def _peak_doubt(spokes: Array, trajectory: Array) -> str | None:
    """Whether (coil, spoke, sample) k-space peaks where its trajectory passes the centre."""
    radii = np.linalg.norm(trajectory, axis=-1).mean(axis=0)
    power = (np.abs(spokes).astype(float) ** 2).sum(axis=(0, 1))
    centre, peak = int(radii.argmin()), int(power.argmax())
    if spokes[..., 0].size < _LEAST_AVERAGED or not power[centre] or radii[centre] > radii.max() / 20:
        return None
    through = 0 < centre < len(power) - 1
    if through and power[centre] < _DIP * min(power[centre - 1], power[centre + 1]):
        return "the spokes dip at the centre of k-space, as after density compensation; give the samples unweighted"
    if power[peak] > _PEAKED * power[centre] and (not through or abs(peak - centre) > LARGEST_DELAY):
        found = f"the readouts peak at sample {peak}, but the trajectory is nearest k = 0 at sample {centre}"
        return f"{found}; check that they are aligned, and that the samples are not weighted already"
    return None


def _reach_doubt(trajectory: Array) -> str | None:
    if (reach := float(np.abs(trajectory).max())) >= LEAST_REACH:
        return None
    return f"the trajectory reaches only {reach:.3g}, and k-space ends at 0.5; check that it is in cycles per pixel"


def _maps_doubt(seen: Preview | None, maps: Array) -> str | None:
    if seen is None:
        return None
    sets = seen.at_pixels(maps.reshape(-1, *maps.shape[-3:]))
    misfit = _unexplained(seen.images, sets)
    if misfit <= _MISFIT:
        return None
    misfits = {name: _unexplained(seen.images, turn(sets)) for name, turn in _TURNS.items()}
    best = min(misfits, key=misfits.__getitem__)
    found, estimate = f"the coil maps explain only {1 - misfit:.0%} of the signal", option("maps", "estimate")
    if misfits[best] < misfit / 3:
        signs = f"{option('conjugate', True)} or {option('conjugate', False)}"
        suspect = signs if "180" in best else "the order of the axes"
        return f"{found}, but {1 - misfits[best]:.0%} if {best}; check {suspect}, or use {estimate}"
    return f"{found}; check that they belong to these data, or use {estimate}" if misfit > _GROSS_MISFIT else None


def _unexplained(images: Array, sets: Array) -> float:
    """The share of (coil, y, x) images that lies outside the span of (set, coil, y, x) maps, where there are maps."""
    norms = np.linalg.norm(sets, axis=1, keepdims=True)
    units = sets / np.where(norms > 0, norms, 1)
    total = (np.abs(images) ** 2 * norms.any(axis=0)).sum()
    return float(1 - (np.abs((units.conj() * images).sum(axis=1)) ** 2).sum() / total) if total else 1.0
