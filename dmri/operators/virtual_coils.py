"""Fewer coils for a data step, in each region of the image.

Only a few coils see any one region. Their principal components there span nearly all that the maps do, and the maps
and the data are mixed alike, so the smaller problem is as true as the whole one. It lacks only what the weakest
components would have told.
"""

import numpy as np

from dmri.core.arrays import Array


def principal_mixes(maps: Array, tolerance: float, together: int = 1) -> Array | None:
    """(region, virtual coil, coil) matrices for (region, coil, pixel) maps; None if no coil could be spared.

    Rows are orthonormal, or zero where a region needs fewer than the others. What is left out of a region is at most
    `tolerance` of the energy of the strongest region's maps. Runs of `together` regions get the same number of coils,
    and the limit then holds for their mean.
    """
    if not tolerance or maps.shape[1] == 1:
        return None
    maps = np.ascontiguousarray(maps)
    energies, vectors = np.linalg.eigh((maps @ maps.conj().mT).astype(np.complex128))
    tails = energies.cumsum(axis=1)
    starts = np.arange(0, len(maps), together)
    sizes = np.diff(starts, append=len(maps))
    needed = (np.add.reduceat(tails, starts) > tolerance * tails.max() * sizes[:, None]).repeat(sizes, axis=0)[:, ::-1]
    if needed.all():
        return None
    count = max(int(needed.sum(axis=1).max()), 1)
    return np.asarray((vectors[..., ::-1].conj().mT * needed[..., None])[:, :count], np.complex64)
