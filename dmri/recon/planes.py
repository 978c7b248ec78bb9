"""Split a 3-D scan into independent 2-D problems, by transforming an axis that is sampled throughout."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmri.coils.channels import mix_coils
from dmri.core.arrays import Array, ifftc, resize_centred
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.notes import note, warn
from dmri.records import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class Planes:
    """A volume as planes that share their sampling: (z, y) at each x, or for a trajectory (y, x) at each z.

    Attributes:
        samples: (plane, channel, sample), in the order of the mask's true entries.
        mask: (frame, z, y) or (frame, spoke, sample).
        trajectory: (frame, spoke, sample, 2), or None.
        image_shape: of a plane's result.
        calibration: (plane, channel, z, y), or None.
        maps: the scan's own, as (plane, [set,] coil, ...) and not yet mixed; or None.
        noise: (channel, sample), or None.
    """

    samples: Array
    mask: Array
    trajectory: Array | None = None
    image_shape: tuple[int, int]
    calibration: Array | None = None
    maps: Array | None = None
    noise: Array | None
    frame_axes: tuple[FrameAxis, ...]

    def scan(self, index: int) -> Scan:
        """One plane, with no maps."""
        kspace = np.zeros((len(self.mask), self.samples.shape[1], *self.mask.shape[1:]), np.complex64)
        kspace.swapaxes(0, 1)[:, self.mask] = self.samples[index]
        return Scan(
            kspace,
            self.mask,
            trajectory=self.trajectory,
            image_shape=self.image_shape,
            calibration=None if self.calibration is None else self.calibration[index],
            noise=self.noise,
            frame_axes=self.frame_axes,
        )


def split_volume(scan: Scan, mix: Array) -> Planes:
    """The planes of a volume, after a (channel, coil) mix of its coils."""
    fields, share = (_split_cartesian if scan.trajectory is None else _split_stack)(scan, mix)
    # The transform spreads the noise of the measured share of its axis over all of it.
    noise = None if scan.noise is None else mix @ (scan.noise * share**0.5)
    return Planes(**fields, noise=noise, frame_axes=scan.frame_axes)


def _split_cartesian(scan: Scan, mix: Array) -> tuple[dict[str, Any], float]:
    taken = scan.point_mask.swapaxes(0, 1)
    mask = np.asarray(taken.any(axis=-1))
    share = _unbroken_share(taken[mask])
    if share is None:
        raise InputError(
            "the readouts of this 3-D scan have gaps, so it cannot be split into planes; "
            "check the axis order: x must be the readout, which is sampled throughout"
        )
    if share < 0.98:
        note("partial-readout", f"the readouts cover {share:.0%} of kx, and the rest was filled with zeros")
    ny, nx = scan.image_shape

    def to_planes(readouts: Array) -> Array:
        return np.moveaxis(resize_centred(ifftc(mix_coils(mix, readouts), (-1,)), (nx,)), -1, 0)

    samples = np.empty((nx, len(mix), mask.sum()), np.complex64)
    for frame, part in enumerate(_frame_parts(samples, mask)):
        if part.size:
            readouts = scan.kspace[:, frame].swapaxes(0, 1)[:, mask[frame]]
            part[...] = to_planes(np.where(taken[frame][mask[frame]], readouts, 0))
    fields = {"samples": samples, "mask": mask, "image_shape": (scan.slice_count, ny)}
    if scan.calibration is not None:
        fields["calibration"] = to_planes(scan.calibration).swapaxes(1, 2)
    if scan.maps is not None:
        fields["maps"] = np.moveaxis(resize_centred(scan.maps, (nx,)), (-1, 0), (0, -2))
    return fields, share


def _split_stack(scan: Scan, mix: Array) -> tuple[dict[str, Any], float]:
    assert scan.trajectory is not None
    taken = scan.point_mask
    live = np.asarray(taken.any(axis=(1, 2, 3)))
    partitions, share = np.flatnonzero(live), _unbroken_share(live[None])
    mask, trajectory = np.asarray(taken[partitions].all(axis=0)), scan.trajectory[partitions[0]]
    lost = 1 - mask.sum() * len(partitions) / taken.sum()
    alike = all(np.abs(scan.trajectory[z] - trajectory)[mask].max(initial=0) < 1e-4 for z in partitions)
    if share is None or lost > 0.5 or not alike:
        raise InputError(
            "the partitions of this stack have gaps or differ in their spokes, so it cannot be split into slices; "
            "give a stack that has each spoke in every partition"
        )
    if lost > 0.01:
        warn("uneven-stack", f"{lost:.0%} of the samples were left out, since some partitions lack their spokes")
    if share < 1:
        note("partial-kz", f"the partitions cover {share:.0%} of kz, and the rest was filled with zeros")
    samples = np.empty((len(live), len(mix), mask.sum()), np.complex64)
    for frame, part in enumerate(_frame_parts(samples, mask)):
        if part.size:
            measured = np.where(live[:, None, None], scan.kspace[:, frame][:, :, mask[frame]], 0)
            part[...] = ifftc(mix.astype(np.complex64) @ measured, (0,))
    fields = {"samples": samples, "mask": mask, "image_shape": scan.image_shape}
    return {**fields, "trajectory": trajectory, "maps": scan.maps}, share


def _frame_parts(samples: Array, mask: Array) -> list[Array]:
    """Views of (..., sample), one for each frame."""
    return np.split(samples, mask.sum(axis=(1, 2)).cumsum()[:-1], axis=-1)


def _unbroken_share(lines: Array) -> float | None:
    """The share of bool (line, k) that is true, if each line is one run through the centre; else None."""
    size = lines.shape[1]
    starts, stops = lines.argmax(axis=1), size - lines[:, ::-1].argmax(axis=1)
    # A mask that was read off the non-zero samples may lack a few by chance.
    unbroken = lines.sum() >= 0.98 * (stops - starts).sum() and ((starts <= size // 2) & (size // 2 < stops)).all()
    return float(lines.mean()) if unbroken else None
