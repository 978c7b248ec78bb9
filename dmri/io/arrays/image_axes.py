"""What the axes of a stored array of images are, where neither the user nor the file has named them."""

import itertools
import math

from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray
from dmri.io.arrays.axes import LabelledArray, label_long_axes
from dmri.io.arrays.cfl import BART_DIMENSIONS
from dmri.io.arrays.exported import MARK
from dmri.io.arrays.matlab import MATLAB_AXES
from dmri.records.axes import UNNAMED

AXES = ("slice", "frame", "y", "x")
NIFTI_AXES = ("x", "y", "slice", "frame")
OUR_NAMES = ("images", "reference")


class UnknownAxesError(InputError):
    """The axes are ambiguous. The shape of a matching series may settle them."""


def infer_axes(
    container: Container, stored: StoredArray, like: tuple[int, ...] | None, *, alone: bool
) -> LabelledArray:
    """By the format's convention, or else by the sizes `like`, (slice, frame, y, x). Anything else is refused.

    `alone` says that no other series will come to settle them.
    """
    usual = _by_convention(container, stored)
    fitted = None if like is None else _by_sizes(container, stored, dict(zip(AXES, like, strict=True)), usual)
    array = fitted or usual
    if array is None and alone and _is_placed_volume(container, stored):
        remedy = f"if it is time, give {option('axes', 'x,y,frame')}"
        warn(
            "axes-assumed", f"the third axis of {stored.shape} is taken as slices, as NIfTI means it; {remedy}", "axes"
        )
        return LabelledArray(stored, NIFTI_AXES[:3])
    if array is None:
        raise UnknownAxesError(
            f"{container.path} does not say what the axes of {stored} are; name them in order, as "
            + _examples(container, stored)
        )
    if fitted or not (container.format.column_major or is_ours(container, stored)):
        took = f"took the axes of {stored.shape} as {','.join(filter(None, array.axes))}"
        say = warn if not fitted and may_end_in_time(stored.shape) else note
        say("axes-assumed", f"{took}; {option('axes')} can say otherwise", "axes")
    return array


def _is_placed_volume(container: Container, stored: StoredArray) -> bool:
    """A script that saves (x, y, frame) as a 3-D NIfTI file seldom gives it a place in the patient."""
    if container.format is not formats.NIFTI or len(stored.shape) != 3:
        return False
    return bool(container.header["placed"] and container.header["affine"][:, 3].any())


def is_ours(container: Container, stored: StoredArray) -> bool:
    return MARK in container.arrays and stored.name == "images"


def is_bart_volume(container: Container, stored: StoredArray) -> bool:
    """Whether dimension 2 holds planes. Scripts that write a bare (x, y, frame) array put time there too."""
    if container.format is not formats.CFL or stored.shape[2:3] in ((), (1,)):
        return False
    return "content" in container.header or len(stored.shape) > BART_DIMENSIONS["frame"]


def may_end_in_time(shape: tuple[int, ...]) -> bool:
    """Whether a shape would do for (y, x, frame) as well as for (frame, y, x)."""
    return len(shape) == 3 and shape[1] != shape[2] and (shape[0] == shape[1] or shape[2] < min(shape[:2]))


def _by_convention(container: Container, stored: StoredArray) -> LabelledArray | None:
    """The axes where the format, or dmri's own habit, fixes them."""
    shape, kind = stored.shape, container.format
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if kind is formats.NIFTI:
        if len(shape) >= 2 and math.prod(shape[4:]) == 1 and not (len(shape) == 3 and shape[2] > 1):
            return LabelledArray(stored, (*NIFTI_AXES, *[UNNAMED] * 3)[: len(shape)])
    elif kind is formats.CFL:
        names = {BART_DIMENSIONS[name]: name for name in AXES}
        if is_bart_volume(container, stored):
            names[BART_DIMENSIONS["z"]] = names.pop(BART_DIMENSIONS["slice"])
        if set(long_axes) <= set(names):
            return LabelledArray(stored, tuple(names.get(axis, UNNAMED) for axis in range(len(shape))))
    elif container.format.column_major:
        if is_ours(container, stored) and len(shape) <= len(MATLAB_AXES):
            return LabelledArray(stored, MATLAB_AXES[: len(shape)])
    elif kind in (formats.NPY, formats.NPZ) or stored.name in OUR_NAMES:
        if is_ours(container, stored) and len(shape) <= len(AXES):
            return LabelledArray(stored, AXES[-len(shape) :])
        kept = shape[:-1] if len(shape) > 3 and shape[-1] == 1 else shape  # the one channel of a network's output
        if 2 <= len(kept) <= len(AXES) and not _ends_in_time(kept) and not _ends_in_time(kept[1:]):
            return LabelledArray(stored, (*AXES[-len(kept) :], UNNAMED)[: len(shape)])
    return label_long_axes(stored, AXES[-2:]) if len(long_axes) == 2 and kind is formats.PLAIN_HDF5 else None


def _ends_in_time(shape: tuple[int, ...]) -> bool:
    """Whether a shape looks like (y, x, ..., frame): it starts with a square, or two long axes, and ends shorter."""
    if len(shape) < 3 or max(shape[2:]) >= max(shape[:2]):
        return False
    return shape[0] == shape[1] or 2 * shape[-1] <= min(shape[:2])


def _by_sizes(
    container: Container, stored: StoredArray, sizes: dict[str, int], usual: LabelledArray | None
) -> LabelledArray | None:
    """The only naming that gives `sizes`, if `usual` does not. Where a convention fixes y and x, they stay."""
    lengths = [size for size in stored.shape if size > 1]
    fitting = [
        names
        for names in itertools.permutations(AXES, len(lengths))
        if [sizes[name] for name in names] == lengths and {"y", "x"} <= set(names)
    ]
    if usual is not None:
        own = tuple(str(usual).split(","))
        plane = [name if name in ("y", "x") else None for name in own]
        fitting = [names for names in fitting if [name if name in ("y", "x") else None for name in names] == plane]
        fitting = [] if own in fitting else fitting
    elif len(fitting) > 1 and container.format in (formats.NIFTI, formats.CFL):
        fitting = [names for names in fitting if names[:2] == ("x", "y")]
    return label_long_axes(stored, fitting[0]) if len(fitting) == 1 else None


def _examples(container: Container, stored: StoredArray) -> str:
    """Likely values of the option `axes`, with time at whichever end is shorter."""
    lengths = [size for size in stored.shape if size > 1]
    planes = ("x,y", "y,x") if container.format in (formats.NIFTI, formats.CFL) else ("y,x", "x,y")
    others = "frame" if len(lengths) == 3 else "slice,frame"
    if len(lengths) < 3:
        examples = list(planes)
    elif container.format is formats.NIFTI and len(lengths) == 3 and 2 * lengths[0] > lengths[-1]:
        examples = ["x,y,frame", "x,y,slice"]
    elif lengths[0] < lengths[-1]:
        examples = [f"{others},{plane}" for plane in ("y,x", "x,y")]
    else:
        examples = [f"{plane},{others}" for plane in planes]
    text = " or ".join(option("axes", example) for example in examples)
    if len(lengths) > 3 and stored.dtype.kind == "c":
        return f"{text}; if it is k-space, name its coil axis"
    return f"{text}; name an axis of real and imaginary parts complex" if lengths[3:] == [2] else text
