"""ESPIRiT (Uecker et al. 2014): matrices whose leading eigenvectors are the coil sensitivities at a place."""

import numpy as np

from dmri.coils.patches import kernel_for, patch_matrix
from dmri.coils.smoothing import nodes_for
from dmri.core.arrays import Array

_KERNEL = 5
_MARGIN = 1.4  # the field of view with its empty margin, relative to that without
_THRESHOLDS = (0.005, 0.05)  # lowest and highest limit between signal and noise, relative to the top singular value
_ABOVE_NOISE = 3.5  # the limit, relative to the lower quartile of the singular values


def espirit_matrices(images: Array, bands: tuple[range, range]) -> Array:
    """ESPIRiT's (node y, node x, coil, coil) matrices, with eigenvalue 1 for each sensitivity present at a node.

    The k-space that calibrates is that of the (coil, y, x) images with an empty margin around them. Without one,
    the maps would have to be periodic, and would be wrong wherever the body touches the edge of the field of view.

    Args:
        bands: for y and x, the frequencies that can be trusted, in cycles per field of view.
    """
    coils, *shape = images.shape
    to_y, to_x = (_waves(np.arange(size), size, np.array(band)).conj() for band, size in zip(bands, shape, strict=True))
    block = to_y.T @ images @ to_x
    height, width = kernel = kernel_for(block.shape, _KERNEL)
    basis = _signal_basis(patch_matrix(block / np.abs(block).max(), kernel))

    projector = (basis @ basis.conj().T).reshape(coils, height, width, coils, height, width).transpose(1, 2, 4, 5, 0, 3)
    lags = np.zeros((2 * height - 1, 2 * width - 1, coils, coils), np.complex64)
    for y, x in np.ndindex(kernel):
        lags[y : y + height, x : x + width] += projector[y, x, ::-1, ::-1]
    nodes = nodes_for(images.shape[1:])
    from_y, from_x = (_waves(at, size, np.arange(1 - k, k)) for at, size, k in zip(nodes, shape, kernel, strict=True))
    rows = (from_y @ lags.reshape(len(lags), -1)).reshape(len(from_y), -1, coils * coils)
    return np.asarray((from_x @ rows).reshape(len(from_y), len(from_x), coils, coils) / (height * width))


def _waves(positions: Array, size: int, frequencies: Array) -> Array:
    """(position, frequency) Fourier basis of the field of view with its margin."""
    turns = np.outer(positions - size // 2, frequencies) / (_MARGIN * size)
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


def _signal_basis(patches: Array) -> Array:
    """Orthonormal columns that span the rows of `patches`, less the directions that hold only noise."""
    wide = len(patches) < patches.shape[1]
    columns = patches.T.astype(np.complex128)
    energies, vectors = np.linalg.eigh(columns.conj().T @ columns if wide else columns @ columns.conj().T)
    values = np.sqrt(np.maximum(energies / energies[-1], 0))
    kept = values > np.clip(_ABOVE_NOISE * np.quantile(values, 0.25), *_THRESHOLDS)
    basis = columns @ vectors[:, kept] / np.sqrt(energies[kept]) if wide else vectors[:, kept]
    return np.asarray(basis, np.complex64)
