"""Arrays for the next tool: MATLAB, BART and NumPy."""

from pathlib import Path

import numpy as np

from dmri.core.errors import InputError
from dmri.records import Series

# Says that `images` has the axes MATLAB_AXES, and that the geometry lies beside it.
MATLAB_MARK = "dmri_layout"
MATLAB_AXES = ("y", "x", "frame", "slice")  # so that imagesc(abs(images(:, :, t))) is the right way up
MATLAB_GEOMETRY = ("pixel_size", "thickness", "frame_interval", "centres", "directions")
BART_DIMENSIONS = {"x": 0, "y": 1, "frame": 10, "slice": 13}
_BART_DIMENSION_COUNT = 16
_MATLAB_V5_BYTES = 1 << 31


def write_npy(path: Path, series: Series) -> None:
    """([slice,] frame, y, x)."""
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, series.images, allow_pickle=False)


def write_matlab(path: Path, series: Series) -> None:
    """MATLAB v5, with `images` as (y, x, frame[, slice])."""
    from scipy.io import savemat

    if series.images.nbytes >= _MATLAB_V5_BYTES:
        raise InputError(
            f"the images take {series.images.nbytes / 1e9:.3g} GB, more than a MATLAB v5 array can hold; "
            "save them as .h5, which MATLAB reads with h5read"
        )
    geometry = {name: getattr(series.geometry, name) for name in MATLAB_GEOMETRY}
    variables = {
        "images": series.images.T.swapaxes(0, 1),
        "axis_order": ",".join(MATLAB_AXES[: series.images.ndim]),
        MATLAB_MARK: 1.0,
        **{name: np.asarray(value, float) for name, value in geometry.items() if value is not None},
    }
    with path.open("wb") as file:
        savemat(file, variables)


def write_cfl(path: Path, series: Series) -> None:
    """BART's pair of files. Its first dimension runs fastest, so our C order is already its order."""
    sizes = [1] * _BART_DIMENSION_COUNT
    for dimension, size in zip(BART_DIMENSIONS.values(), series.slices.shape[::-1], strict=True):
        sizes[dimension] = size
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n", "ascii", newline="\n")
    with path.open("wb") as file:
        for frames in series.slices:
            file.write(np.ascontiguousarray(frames, "<c8").data)
