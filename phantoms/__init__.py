"""Moving anatomy and coil maps for simulations.

Each phantom is a function of (shape, frames, seed=...) that returns a Phantom. The field of view is square, so the
anatomy is the same at every shape, and the seed varies its details.
"""

from collections.abc import Callable

from phantoms.abstract import low_rank, shepp_logan
from phantoms.coils import coil_maps, coil_noise, noise_covariance
from phantoms.flow import flow
from phantoms.heart import cine, perfusion
from phantoms.liver import abdomen
from phantoms.phantom import Phantom

PHANTOMS: dict[str, Callable[..., Phantom]] = {
    "cine": cine,
    "perfusion": perfusion,
    "abdomen": abdomen,
    "flow": flow,
    "shepp-logan": shepp_logan,
    "low-rank": low_rank,
}

__all__ = [
    "PHANTOMS",
    "Phantom",
    "abdomen",
    "cine",
    "coil_maps",
    "coil_noise",
    "flow",
    "low_rank",
    "noise_covariance",
    "perfusion",
    "shepp_logan",
]
