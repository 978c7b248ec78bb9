"""The measured side: samples, their sampling and their geometry."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array, all_finite
from dmri.core.errors import InputError, first_index
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.records import masks
from dmri.records.axes import arranged, scan_axes
from dmri.records.description import Description, joined_gating
from dmri.records.geometry import Geometry

# Axes that each array has in a scan of one slice. Any may have a slice axis before them.
_SLICE_NDIM = {"kspace": 4, "trajectory": 4, "calibration": 3, "reference": 3}
_OPTIONAL_BY_SLICE = ("maps", "calibration", "noise")


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Description):
    """k-t data of one slice or several. The arrays are checked, and brought to the types and shapes below.

    With several slices, kspace and every other array have a leading slice axis; an array that is given without it
    holds for every slice. `noise` has one only where the slices differ in it. A slice whose maps, noise or calibration
    are all zero has none.

    Attributes:
        kspace: complex64 (frame, coil, y, x), centred and zero-filled, or (frame, coil, spoke, sample).
        mask: bool (frame, y) or (frame, y, x), with spokes and samples for y and x if there is a trajectory.
            It may be given without the axes along which it is constant, or with length 1 there. Without one, the
            samples that are neither zero nor rounding errors. Zero padding of Cartesian readouts is taken out.
        maps: complex64 (coil, y, x) sensitivities of any scale, or (set, coil, y, x). Without them, estimated.
        trajectory: float32 (frame, spoke, sample, 2) as (ky, kx) in cycles per pixel.
        image_shape: (ny, nx) of the result. Cartesian images are cropped to it, which removes oversampling.
        geometry: size, place and timing of the result.
        volume: whether the leading axis holds centred kz partitions, not slices. Maps and reference are in z.
        noise: complex64 (coil, sample) noise-only samples, scaled to the dwell time of kspace.
        calibration: complex64 (coil, y, x) zero-filled k-space that serves only for coil maps.
        reference: (frame, y, x) truth for scoring. No reconstruction reads it. That of a continuous simulation,
            whose spokes are one frame, has the frames that gating will give.
    """

    kspace: Array
    mask: Array = None  # type: ignore[assignment]  # optional to give, and always there afterwards
    maps: Array | None = None
    _: KW_ONLY
    trajectory: Array | None = None
    image_shape: tuple[int, int] = None  # type: ignore[assignment]  # as for mask
    geometry: Geometry = field(default_factory=Geometry)
    volume: bool = False
    noise: Array | None = None
    calibration: Array | None = None
    reference: Array | None = None

    def __post_init__(self) -> None:
        self._set("kspace", _finite("k-space", self.kspace, np.complex64))
        if self.kspace.ndim not in (4, 5) or not self.kspace.size:
            raise InputError(
                f"k-space has shape {self.kspace.shape}, but must be (frame, coil, y, x) or (slice, frame, coil, y, x);"
                " add a missing axis, as kspace[:, None] for one coil or kspace[None] for one frame"
            )
        if self.volume and not self.has_slice_axis:
            raise InputError("a volume needs k-space of shape (kz, frame, coil, y, x); add the partition axis")
        frames, coils, rows, columns = self.kspace.shape[-4:]
        self._fit("trajectory", np.float32, {"(frame, spoke, sample, 2)": (frames, rows, columns, 2)})
        if self.trajectory is not None and np.abs(self.trajectory).max() > 0.5001:
            raise InputError(
                f"the trajectory reaches {np.abs(self.trajectory).max():.4g}, but cycles per pixel end at 0.5 "
                f"(beyond that: {first_index(np.abs(self.trajectory) > 0.5001)}); "
                "divide it by the image size if it is in 1/FOV, or by 2 pi if in radians"
            )
        self._set("image_shape", self._checked_image_shape())
        self._fit_mask()
        self._fit_maps()
        self._fit("calibration", np.complex64, {"(coil, y, x)": (coils, rows, columns)})
        continuous = self.trajectory is not None and frames == 1 and np.ndim(self.reference) >= 3  # type: ignore[arg-type]
        truths = np.shape(self.reference)[-3] if continuous and self.gating else frames  # type: ignore[arg-type]
        self._fit("reference", None, {"(frame, y, x)": (truths, *self.image_shape)})
        if self.noise is not None:
            noise = _finite("the noise scan", self.noise, np.complex64)
            if noise.shape[:-1] not in ((coils,), (coils,) if self.volume else (*self.kspace.shape[:-4], coils)):
                raise InputError(f"the noise scan has shape {noise.shape}; give it as (coil, sample), {coils} coils")
            self._set("noise", noise)
        self.geometry.check_slice_count(self.slice_count)
        self._check_description(frames)

    @property
    def has_slice_axis(self) -> bool:
        return self.kspace.ndim == 5

    @property
    def slice_count(self) -> int:
        return len(self.kspace) if self.has_slice_axis else 1

    @property
    def frame_count(self) -> int:
        return int(self.kspace.shape[-4])

    @property
    def coil_count(self) -> int:
        return int(self.kspace.shape[-3])

    @property
    def grid_shape(self) -> tuple[int, int]:
        """(ny, nx) of the maps, and of the images before any crop."""
        return self.image_shape if self.trajectory is not None else (self.kspace.shape[-2], self.kspace.shape[-1])

    @property
    def acceleration(self) -> float:
        """Grid points per sample; for a trajectory, the gap between readouts at the edge, in Nyquist gaps."""
        return masks.acceleration(self.point_mask, self.trajectory, self.image_shape)

    def slice(self, index: int) -> "Scan":
        """One slice, without the slice axis."""
        if self.volume:
            raise InputError("the partitions of a volume are not slices; reconstruct the volume as a whole")
        if not self.has_slice_axis:
            return [self][index]
        arrays = {name: getattr(self, name) for name in (*_SLICE_NDIM, "mask", "maps")}
        parts: dict[str, Any] = {name: array[index] for name, array in arrays.items() if array is not None}
        if self.noise is not None and self.noise.ndim == 3:
            parts["noise"] = self.noise[index]
        parts |= {name: None for name in _OPTIONAL_BY_SLICE if name in parts and not parts[name].any()}
        return replace(self, geometry=self.geometry.select([index]), gating=self._gating_of(index), **parts)

    @staticmethod
    def stack(slices: Sequence["Scan"]) -> "Scan":
        """Join scans of one slice each along a new slice axis."""
        first = slices[0]
        if any(scan.kspace.shape != first.kspace.shape for scan in slices):
            raise InputError("the slices differ in size; load them one at a time, with select={'slice': N}")
        parts: dict[str, Any] = {}
        for name in {*_SLICE_NDIM, *_OPTIONAL_BY_SLICE}:
            arrays = [getattr(scan, name) for scan in slices]
            if name == "noise" and all(np.array_equal(array, arrays[0]) for array in arrays):
                continue
            parts[name] = _stack_optional(arrays, fill=name in _OPTIONAL_BY_SLICE)
        as_lines = all(scan.mask.ndim == 2 for scan in slices)
        parts["mask"] = np.stack([scan.mask if as_lines else scan.point_mask for scan in slices])
        notes = tuple(dict.fromkeys(note for scan in slices for note in scan.notes))
        parts["gating"] = joined_gating([scan.gating for scan in slices])
        return replace(first, geometry=Geometry.join([scan.geometry for scan in slices]), notes=notes, **parts)

    @property
    def point_mask(self) -> Array:
        """The mask as a read-only ([slice,] frame, y, x) view, whichever way it is stored."""
        mask = self.mask if self.mask.ndim == self.kspace.ndim - 1 else self.mask[..., None]
        return np.broadcast_to(mask, (*mask.shape[:-1], self.kspace.shape[-1]))

    def __repr__(self) -> str:
        kind = "Cartesian" if self.trajectory is None else "non-Cartesian"
        ny, nx = self.image_shape
        extras = [name for name in ("maps", "noise", "calibration", "reference") if getattr(self, name) is not None]
        lines = [
            f"Scan {self.name}".rstrip(),
            f"{ny} x {nx} pixels; {'partitions' if self.volume else 'slices'}: {self.slice_count}, "
            f"frames: {self.frame_count}, coils: {self.coil_count}",
            f"{kind}, acceleration {self.acceleration:.3g}" + (f"; with {', '.join(extras)}" if extras else ""),
            self.geometry.describe(),
            *self.notes,
        ]
        return "\n  ".join(lines)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _checked_image_shape(self) -> tuple[int, int]:
        shape: Any = self.image_shape
        if shape is None and self.trajectory is None:
            shape = self.kspace.shape[-2:]
        elif shape is None and self.maps is not None:
            shape = np.shape(self.maps)[-2:]
        elif shape is None:
            raise InputError("non-Cartesian data do not fix the image size; give image_shape=(ny, nx), or maps")
        if np.shape(shape) != (2,) or min(shape) < 1:
            raise InputError(f"image_shape is {shape}; give it as (ny, nx), both positive")
        ny, nx = map(int, shape)
        if self.trajectory is None and (ny > self.kspace.shape[-2] or nx > self.kspace.shape[-1]):
            raise InputError(
                f"image_shape {(ny, nx)} exceeds the k-space grid {self.kspace.shape[-2:]}; correct it, or pad k-space"
            )
        return ny, nx

    def _fit(self, name: str, dtype: type | None, layouts: Mapping[str, tuple[int, ...]]) -> None:
        """Check an optional array against the layouts allowed for one slice, and give it the slice axis."""
        if getattr(self, name) is None:
            return
        array = _finite(f"the {name} array", getattr(self, name), dtype)
        slice_axis = self.kspace.shape[:-4]
        fits = [shape for shape in layouts.values() if array.shape == (*slice_axis, *shape)]
        fits += [shape for shape in layouts.values() if array.shape == shape]
        if not fits:
            expected = " or ".join(f"{axes} = {shape}" for axes, shape in layouts.items())
            raise InputError(
                f"the {name} array has shape {array.shape}, which disagrees with k-space {self.kspace.shape}; "
                f"give it as {expected}"
            )
        full_shape = (*slice_axis, *fits[0])
        self._set(name, array if array.shape == full_shape else np.broadcast_to(array, full_shape))

    def _fit_mask(self) -> None:
        given: Array | None = self.mask
        mask = (
            self._implied_mask() if given is None else self._in_order(masks.as_mask(_finite("the mask", given, None)))
        )
        if not mask.any():
            cause = "k-space is zero everywhere" if given is None else "the mask is empty"
            raise InputError(f"{cause}, so there is nothing to reconstruct; check how the data were saved")
        if self.trajectory is None:
            mask = masks.without_padding(mask, self.kspace)
        if mask.ndim == self.kspace.ndim - 1 and (mask == mask[..., :1]).all():
            mask = mask[..., 0].copy()
        self._set("mask", mask)

    def _implied_mask(self) -> Array:
        mask = np.asarray(self.kspace.any(axis=-3))
        for index in np.ndindex(self.kspace.shape[:-4]):
            if (measured := masks.without_residue(self.kspace[index])) is not None:
                mask[index] = measured
                residue = Note("rounding-residue", "samples at the level of rounding errors are taken as not measured")
                self._set("notes", tuple(dict.fromkeys([*self.notes, residue])))
        return mask

    def _in_order(self, mask: Array) -> Array:
        """A mask with any of the axes of k-space, as ([slice,] frame, y) or ([slice,] frame, y, x)."""
        *lead, frames, _, rows, columns = self.kspace.shape
        lines = (*lead, frames, rows)
        if mask.shape in (lines, (*lines, columns)):
            return mask
        names = scan_axes(volume=self.volume, cartesian=self.trajectory is None)
        fit, orders = masks.mask_fit(dict(zip(names, (self.slice_count, *self.kspace.shape[-4:]), strict=True)))
        for order in (names[1:], *orders):
            for axes in fit.namings(mask.shape, order):
                points = np.asarray(arranged(mask, axes, names).any(axis=2))
                return np.broadcast_to(points if lead else points[0], (*lines, columns)).copy()
        raise InputError(
            f"the mask array has shape {mask.shape}, which disagrees with k-space {self.kspace.shape}; "
            f"give it as (frame, y) = {(frames, rows)} or (frame, y, x) = {(frames, rows, columns)}"
        )

    def _fit_maps(self) -> None:
        one_set = (self.coil_count, *self.grid_shape)
        self._fit("maps", np.complex64, {"(coil, y, x)": one_set, "(set, coil, y, x)": (2, *one_set)})
        if self.maps is not None and not self.maps.any():
            raise InputError(f"the coil maps are zero everywhere; give other maps, or use {option('maps', 'estimate')}")


def _stack_optional(arrays: Sequence[Array | None], *, fill: bool) -> Array | None:
    """With `fill`, zeros stand for a missing array. A shorter noise scan is repeated, which keeps its level."""
    given = [array for array in arrays if array is not None]
    if not given or (len(given) < len(arrays) and not fill):
        return None
    longest = max(given, key=lambda array: array.shape[-1])
    columns = np.arange(longest.shape[-1])
    padded = [np.zeros_like(longest) if array is None else array for array in arrays]
    return np.stack([one if one.shape == longest.shape else one.take(columns, -1, mode="wrap") for one in padded])


def _finite(what: str, values: Any, dtype: type | None) -> Array:
    """`values` as a numeric array of `dtype`, with no NaN or infinity."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or (array.dtype.kind == "c" and dtype is np.float32):
        wanted = "real numbers" if dtype is np.float32 else "numbers"
        raise InputError(f"{what} has type {array.dtype}; give it as {wanted}")
    with np.errstate(over="ignore"):
        array = array.astype(dtype or array.dtype, copy=False)
    if array.dtype.kind in "fc" and not all_finite(array):
        where = first_index(~np.isfinite(array))
        if np.isfinite(values).all():
            raise InputError(f"{what} holds values that are infinite in single precision ({where}); scale them down")
        raise InputError(f"{what} holds NaN or infinite values ({where}); remove them where the data were made")
    return array
