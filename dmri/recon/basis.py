"""A temporal basis: the few time courses that every pixel is a sum of."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.options import count
from dmri.core.parallel import map_tiles, spans

_FRAMES_A_TILE = 16
_LEAST_INDEPENDENCE = 1e-6  # of the singular values, for columns of one length; single precision resolves no less


@dataclass(frozen=True, eq=False)
class Basis:
    """A (frame, component) matrix B as it was given or learned, and the `file` that it came from, if any.

    The solver works in orthonormal columns Q with B = Q R, in which noise stays white, whatever the scale of B's.
    """

    matrix: Array
    file: Path | None = None

    def __post_init__(self) -> None:
        matrix = np.asarray(self.matrix)
        matrix = matrix.squeeze() if matrix.ndim > 2 else matrix  # BART has time in dimension 5, and components in 6
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or not matrix.size or matrix.dtype.kind not in "biufc":
            raise InputError(f"{self} is {matrix.dtype} of shape {matrix.shape}; give numbers as (frame, component)")
        if not np.isfinite(matrix).all():
            raise InputError(f"{self} holds NaN or infinite values; remove them where it was made")
        if matrix.shape[1] > len(matrix):
            raise InputError(
                f"{self} has shape {matrix.shape}, which is more components than frames; "
                "give it as (frame, component), with one time course in each column"
            )
        matrix = matrix.astype(np.result_type(matrix, float))
        lengths = np.linalg.norm(matrix, axis=0)
        strengths = np.linalg.svd(matrix / np.where(lengths, lengths, 1), compute_uv=False)
        if (rank := np.count_nonzero(strengths > _LEAST_INDEPENDENCE)) < len(strengths):
            raise InputError(
                f"only {rank} of the {len(strengths)} columns of {self} are independent; "
                "give fewer, such as its first left singular vectors"
            )
        object.__setattr__(self, "matrix", matrix)

    def __str__(self) -> str:
        return "the basis" if self.file is None else f"the basis in {self.file}"

    @cached_property
    def orthonormal(self) -> Array:
        """Q, in complex64."""
        return np.asarray(self._factors[0], np.complex64)

    def for_frames(self, frame_count: int) -> Array:
        """Q, once it is checked against a scan."""
        if len(self.matrix) != frame_count:
            raise InputError(
                f"{self} has {len(self.matrix)} rows, but the scan has {frame_count} frames; give one row for each"
            )
        return self.orthonormal

    def expand(self, images: Array, *, magnitudes: bool = False) -> Array:
        """(frame, ...) images from the solver's (component, ...) ones. For `magnitudes`, no complex series is held."""
        rows, mixes = images.reshape(len(images), -1), self.orthonormal
        kind = np.result_type(rows, mixes)
        frames = np.empty((len(mixes), rows.shape[1]), np.finfo(kind).dtype if magnitudes else kind)

        def fill(run: slice) -> None:
            if magnitudes:
                np.abs(mixes[run] @ rows, out=frames[run])
            else:
                np.matmul(mixes[run], rows, out=frames[run])

        map_tiles(fill, spans(len(frames), _FRAMES_A_TILE))
        return frames.reshape(len(frames), *images.shape[1:])

    def project(self, frames: Array) -> Array:
        """The solver's (component, ...) images that come nearest to (frame, ...) ones."""
        return np.tensordot(self.orthonormal.conj().T, frames, 1)

    def fields(self, images: Array) -> dict[str, Array]:
        """For a Series: B itself, and the coefficients in B of the solver's (component, y, x) images."""
        coefficients = np.tensordot(np.linalg.inv(self._factors[1]), images, 1)
        return {"basis": self.matrix, "coefficients": coefficients.astype(np.complex64)}

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return np.linalg.qr(self.matrix)


def check_basis(basis: Any) -> Basis | Path | int:
    """A path stays one until the code that reads files has seen it."""
    if isinstance(basis, str | Path):
        return Path(basis).expanduser()
    if isinstance(basis, bool):
        raise ValueError("a (frame, component) array, or the number of components to learn")
    if isinstance(basis, Real):
        return int(count(1)(basis))
    return basis if isinstance(basis, Basis) else Basis(basis)


def parse_basis(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
