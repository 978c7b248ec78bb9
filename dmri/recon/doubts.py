"""Signs in the samples that a file was misread: wrong axes, a wrong centre, or a mask or maps of other data.

Each test looks at a small part of the scan and changes nothing. Noise passes them all.
"""

from collections.abc import Callable

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import caution
from dmri.io.options import UNCENTRED, ReadOptions
from dmri.io.spokes import LEAST_REACH
from dmri.recon.preview import Preview, preview
from dmri.records import Scan

_FRAMES = 3  # that are looked at in full
_EMPTY_SHARE = 0.2  # of the lines
_SHARP_PEAK = 30  # times the median power of the other frames or coils
_STRAY_PEAK = 3  # times the largest magnitude near the centre
_DARK_MIDDLE = 0.2  # times the power at the edges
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


@np.errstate(all="ignore")  # samples may lie at the ends of single precision
def doubts(scan: Scan, options: ReadOptions, *, placed: bool) -> list[str]:
    """A caution for the first sign found. Where dmri itself `placed` the readouts, only the maps can be wrong."""
    middle = len(scan.kspace) // 2 if scan.volume else ...
    kspace, mask = scan.kspace[middle], scan.point_mask[middle]
    doubt = None
    if not placed:
        doubt = _layout_doubt(kspace, mask, options) if scan.trajectory is None else _reach_doubt(scan.trajectory)
    if not doubt and scan.maps is not None and scan.coil_count > 1 and not scan.volume:
        doubt = _maps_doubt(preview(kspace, mask, scan.trajectory, scan.grid_shape), scan.maps)
    return [caution(doubt)] if doubt else []


def _layout_doubt(kspace: Array, mask: Array, options: ReadOptions) -> str | None:
    step = -(-len(kspace) // _FRAMES)
    some, marked = kspace[::step], mask[::step]
    return (
        _axes_doubt(kspace)
        or _sampling_doubt(np.asarray(some.any(axis=-1)), np.asarray(marked.any(axis=-1)))
        or _centre_doubt(kspace, mask, np.abs(some).max(axis=(0, 1)) * marked.any(axis=0), options)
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
    """`filled` (frame, coil, y) lines hold data, and `marked` (frame, y) ones are taken as measured."""
    live = filled[:, filled.any(axis=(0, 2))]
    if not live.size or not marked.any():
        return None
    in_any = np.asarray(live.any(axis=1))
    if live.mean() < (1 - _EMPTY_SHARE) * in_any.mean():
        return (
            f"the {filled.shape[1]} coils differ in their sampled lines, as only frames do; check the order of the axes"
        )
    if (empty := 1 - in_any[marked].mean()) > _EMPTY_SHARE:
        return f"{empty:.0%} of the lines that the mask marks hold no data, and count as measured zeros; check the mask"
    return None


def _centre_doubt(kspace: Array, mask: Array, strength: Array, options: ReadOptions) -> str | None:
    """`strength` is the (y, x) magnitude of the samples."""
    shape = strength.shape
    peak = np.unravel_index(strength.argmax(), shape)
    reaches = [max(size // 16, 2) for size in shape]
    near = tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n, reach in zip(shape, reaches, strict=True))
    elsewhere = strength[near].max() or np.median(strength[strength > 0] if strength.any() else 0)
    if strength[peak] <= _STRAY_PEAK * elsewhere:
        if _middle_to_edges(preview(kspace, mask, None, shape)) < _DARK_MIDDLE:
            remedy = _recentring(options, "image")
            return f"the image is dark in the middle and bright at its edges; if its corners are swapped, {remedy}"
        return None
    found = f"k-space peaks at (y, x) = ({peak[0]}, {peak[1]}), not at ({shape[0] // 2}, {shape[1] // 2})"
    if all(min(at, size - at) <= reach for at, size, reach in zip(peak, shape, reaches, strict=True)):
        shifted = preview(np.fft.fftshift(kspace, (-2, -1)), np.fft.fftshift(mask, (-2, -1)), None, shape)
        return f"{found}; {_recentring(options, 'both' if _middle_to_edges(shifted, unknown=0) < 1 else 'kspace')}"
    if not strength[near].any():
        return None  # the centre was not sampled in these frames
    return f"{found}; check the order of the axes, and pad a partial echo with zeros so that k = 0 is in the middle"


def _recentring(options: ReadOptions, wrong: str) -> str:
    """The flag that leaves nothing uncentred, given what is still `wrong` under the present one."""
    domains = UNCENTRED[wrong] ^ options.uncentred_domains
    name = next((name for name in UNCENTRED if UNCENTRED[name] == domains), None)
    return "leave out --uncentred" if name is None else f"give --uncentred {name}"


def _middle_to_edges(seen: Preview | None, unknown: float = 1.0) -> float:
    """Power on the cross through the middle of the image, over that on its edges. A half shift swaps the two."""
    if seen is None:
        return unknown
    power = (np.abs(seen.images) ** 2).sum(axis=0)
    middle = len(power) // 2
    return float((power[middle].sum() + power[:, middle].sum()) / (power[0].sum() + power[:, 0].sum() + 1e-30))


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
    found = f"the coil maps explain only {1 - misfit:.0%} of the signal"
    if misfits[best] < misfit / 3:
        flag = "--conjugate or --no-conjugate" if "180" in best else "the order of the axes"
        return f"{found}, but {1 - misfits[best]:.0%} if {best}; check {flag}, or use --maps estimate"
    return f"{found}; check that they belong to these data, or use --maps estimate" if misfit > _GROSS_MISFIT else None


def _unexplained(images: Array, sets: Array) -> float:
    """The share of (coil, y, x) images that lies outside the span of (set, coil, y, x) maps, where there are maps."""
    norms = np.linalg.norm(sets, axis=1, keepdims=True)
    units = sets / np.where(norms > 0, norms, 1)
    total = (np.abs(images) ** 2 * norms.any(axis=0)).sum()
    return float(1 - (np.abs((units.conj() * images).sum(axis=1)) ** 2).sum() / total) if total else 1.0
