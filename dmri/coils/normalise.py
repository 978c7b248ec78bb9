"""Bring coil maps of any scale to the form that the operators rely on."""

import numpy as np

from dmri.core.arrays import Array

_NEGLIGIBLE = 1e-5  # of the strongest sensitivity


def orthonormalise(maps: Array) -> tuple[Array, Array | None]:
    """(set, coil, y, x) maps with orthogonal sets of norm 1 or 0 over the coils, and the gain that undoes this.

    An image solved with the new maps, times the float32 (y, x) gain, is the image for the old ones. The gain is None
    where it would be 1 throughout.
    """
    peak = float(np.abs(maps).max())
    units = np.multiply(maps, 1 / peak, dtype=np.complex64, order="C")
    gain = np.zeros(maps.shape[-2:], np.float32)
    for index, vectors in enumerate(units):
        for earlier in units[:index]:
            vectors -= earlier * (earlier.conj() * vectors).sum(axis=0)
        norms = np.linalg.norm(vectors, axis=0)
        inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > _NEGLIGIBLE)
        vectors *= inverse
        gain = np.where(gain > 0, gain, inverse / np.float32(peak))
    return units, None if np.allclose(gain[gain > 0], 1, rtol=0, atol=1e-5) else gain
