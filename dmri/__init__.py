"""Dynamic MRI reconstruction by low-rank Split Bregman.

The names in `__all__` are the public interface. They load on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dmri.version import __version__

if TYPE_CHECKING:
    from dmri import plot
    from dmri.core.errors import InputError
    from dmri.io.images.loading import load_images
    from dmri.io.loading import load
    from dmri.io.saving import save
    from dmri.operators.cartesian import Cartesian
    from dmri.operators.noncartesian import NonCartesian
    from dmri.recon.reconstruct import reconstruct
    from dmri.records import Geometry, Scan, Series
    from dmri.recovery import Recovery, complete, recover
    from dmri.sampling.density import density_weights
    from dmri.sampling.patterns import pattern
    from dmri.scoring import compare
    from dmri.simulation import simulate
    from dmri.study.files import reconstruct_files

_HOMES = {
    "Cartesian": "dmri.operators.cartesian",
    "Geometry": "dmri.records",
    "InputError": "dmri.core.errors",
    "NonCartesian": "dmri.operators.noncartesian",
    "Recovery": "dmri.recovery",
    "Scan": "dmri.records",
    "Series": "dmri.records",
    "compare": "dmri.scoring",
    "complete": "dmri.recovery",
    "density_weights": "dmri.sampling.density",
    "load": "dmri.io.loading",
    "load_images": "dmri.io.images.loading",
    "pattern": "dmri.sampling.patterns",
    "reconstruct": "dmri.recon.reconstruct",
    "reconstruct_files": "dmri.study.files",
    "recover": "dmri.recovery",
    "save": "dmri.io.saving",
    "simulate": "dmri.simulation",
}

__all__ = [
    "Cartesian",
    "Geometry",
    "InputError",
    "NonCartesian",
    "Recovery",
    "Scan",
    "Series",
    "__version__",
    "compare",
    "complete",
    "density_weights",
    "load",
    "load_images",
    "pattern",
    "plot",
    "reconstruct",
    "reconstruct_files",
    "recover",
    "save",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("dmri.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'dmri' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
