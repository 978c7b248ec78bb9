"""Velocity from the sets of a phase-contrast scan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis, frames_at
from dmri.core.notes import collecting, emit_warnings, note, warn
from dmri.core.options import Options, declare, number, refuse_unknown, takes
from dmri.core.spelling import either, option
from dmri.recon.phase_offsets import eddy_phase, maxwell_phase
from dmri.records import Series

UNITS = "cm/s"
SIGN = "positive where the encoded set leads the reference set in phase"
_GROUP = "flow"
_LARGE_OFFSET = 0.25  # of VENC; eddy currents make a few percent
_BRIGHT = 0.3  # of bright tissue's magnitude, above which a jump is not noise
_WRAPPED_PIXELS = 3


@dataclass(frozen=True, kw_only=True)
class FlowOptions(Options):
    """How velocity is found."""

    venc: float | None = declare(
        None,
        "the velocity in cm/s that turns the phase by pi; by default the header's",
        "CM_PER_S",
        number(1e-6, 1e6, "a positive velocity in cm/s, such as 150"),
        float,
        _GROUP,
    )
    remove_offset: bool = declare(
        True, "whether to subtract the velocity that still tissue seems to have, as is done by default", group=_GROUP
    )

    def venc_of(self, acquisition: Mapping[str, Any]) -> float:
        venc = self.venc or acquisition.get("VENC")
        if not isinstance(venc, int | float) or not 0 < venc < math.inf:
            given = option("venc", "CM_PER_S")
            remedy = either(f"{given} to dmri.velocity or dmri.reconstruct_files", given)
            raise InputError(f"the header does not state VENC, which velocity needs; give {remedy}")
        return float(venc)


@takes(FlowOptions)
def velocity(series: Series, **options: Any) -> Series:
    """Velocity in cm/s from the sets of a phase-contrast scan: venc * angle(set 1 / set 0) / pi.

    It is positive where the encoded set leads the reference set in phase, and wraps beyond VENC. Maxwell terms are
    removed where the header states them, and then the smooth offset that eddy currents leave in still tissue.

    Args:
        series: from `dmri.reconstruct` of a scan that holds all the sets. The first is the reference.
        {options}

    Returns:
        float32 images that `dmri.save` writes as velocity. With more than two sets, each later one gives a component,
        as in `result.step(set=2)`.
    """
    flow = FlowOptions(**FlowOptions.take_from(options))
    refuse_unknown("velocity", options)
    if not isinstance(series, Series):
        raise InputError(f"series is a {type(series).__name__}; give the result of dmri.reconstruct")
    result = find_velocity(series, flow)
    emit_warnings(remark for remark in result.notes if remark not in series.notes)
    return result


def is_velocity(series: Series) -> bool:
    return "velocity" in series.settings


def velocity_axes(axes: Sequence[FrameAxis]) -> tuple[FrameAxis, ...]:
    """The frame axes of the velocity: those of the sets, less the reference."""
    sets = _sets(axes)
    if sets.size == 2:
        return frames_at(axes, {"set": sets.steps[1]})[1]
    encoded = sets._replace(size=sets.size - 1, numbers=tuple(sets.steps[1:]))
    return tuple(encoded if axis is sets else axis for axis in axes)


def find_velocity(series: Series, flow: FlowOptions) -> Series:
    reference_set, *others = _sets(series.frame_axes).steps
    venc = flow.venc_of(series.acquisition)
    if series.images.dtype.kind != "c":
        raise InputError("these images are real, so they have no phase to give velocity; reconstruct the scan again")
    reference = series.slices[:, frames_at(series.frame_axes, {"set": reference_set})[0]]
    velocities = np.zeros(series.slices.shape, np.float32)
    with collecting(series.notes) as notes:
        note("velocity", f"velocity is in {UNITS} for a VENC of {venc:g}, and {SIGN}", "venc")
        for encoded_set in others:
            frames = frames_at(series.frame_axes, {"set": encoded_set})[0]
            product = _product(series.slices[:, frames], reference)
            if len(others) == 1:  # a header holds the terms of one encoding
                product = _without_maxwell_terms(product, series)
            for together in [slice(None)] if series.volume else [slice(n, n + 1) for n in range(len(product))]:
                if flow.remove_offset:
                    _remove_offset(product[together])
                _warn_of_wraps(product[together])
            velocities[:, frames] = np.angle(product) * (venc / np.pi)
    record = {"venc": venc, "units": UNITS, "sign": SIGN, "remove_offset": flow.remove_offset}
    whole = replace(
        series,
        images=velocities.reshape(series.images.shape),
        parts={},
        zero_filled=None,
        settings={**series.settings, "velocity": record},
        acquisition={**series.acquisition, "VENC": venc},
        notes=tuple(notes),
    )
    return encoded_sets(whole)


def encoded_sets(series: Series) -> Series:
    """Without the frames of the reference set, and so with those of the velocity."""
    reference = frames_at(series.frame_axes, {"set": _sets(series.frame_axes).steps[0]})[0]
    return series.take_frames(np.delete(np.arange(series.frame_count), reference), velocity_axes(series.frame_axes))


def _sets(axes: Sequence[FrameAxis]) -> FrameAxis:
    for axis in axes:
        if axis.name == "set" and axis.size > 1:
            return axis
    raise InputError(
        "velocity needs a reference set and a flow-encoded one of the same size and place, and there is one set here; "
        f"reconstruct the whole scan without selecting a set, and for an array name its set axis in {option('axes')}"
    )


def _product(encoded: Array, reference: Array) -> Array:
    """encoded x conj(reference), on a scale at which single precision holds it."""
    peak = np.ldexp(np.float32(1), np.frexp(np.abs(reference).max())[1] - 1)  # a power of two rounds nothing
    return np.ascontiguousarray((encoded / peak) * (reference / peak).conj(), np.complex64)


def _without_maxwell_terms(product: Array, series: Series) -> Array:
    """The terms' sign turns with that of k-space, which a converter may have changed. So still tissue decides it."""
    coefficients = series.acquisition.get("MaxwellCoefficients")
    if coefficients is None or not np.any(coefficients):
        return product
    if np.shape(coefficients) != (4,) or not np.isfinite(coefficients).all() or series.geometry.centres is None:
        warn("maxwell-left", "Maxwell terms are left in the velocity: they need four coefficients and a slice position")
        return product
    mean = product.mean(axis=1)
    position = str(series.acquisition.get("PatientPosition", ""))
    turn = np.exp(-1j * maxwell_phase(coefficients, series.geometry, mean.shape, position)).astype(np.complex64)
    reversed_sign = np.sum(mean * turn.conj()).real > np.sum(mean * turn).real
    note("maxwell", "the header's Maxwell terms are removed from the velocity")
    return np.asarray(product * (turn.conj() if reversed_sign else turn)[:, None])


def _remove_offset(product: Array) -> None:
    """In place."""
    offset = eddy_phase(product)
    if offset is None:
        warn("offset-left", "there is too little still tissue to find the velocity's offset, so it is left in")
        return
    note("offset", "the velocity's offset is fitted to still tissue and removed", "remove_offset")
    if np.average(np.abs(offset), weights=np.abs(product).mean(axis=1)) > _LARGE_OFFSET * np.pi:
        cause = f"the offset that was removed from the velocity exceeds {_LARGE_OFFSET:.0%} of VENC"
        remedy = f"if most of the image flows steadily, give {option('remove_offset', False)}"
        warn("large-offset", f"{cause}; {remedy}", "remove_offset")
    product *= np.exp(-1j * offset).astype(np.complex64)[:, None]


def _warn_of_wraps(product: Array) -> None:
    """A wrap shows as a jump of more than VENC between bright neighbours."""
    size = np.abs(product)
    bright = size > _BRIGHT**2 * np.percentile(size, 99)
    jumps = (np.abs(np.diff(np.angle(product))) > 1.5 * np.pi) & bright[..., 1:] & bright[..., :-1]
    if np.count_nonzero(jumps) >= _WRAPPED_PIXELS:
        warn("velocity-wraps", "the velocity exceeds VENC in places and wraps to the opposite sign; unwrap it there")
