"""Recovery of a low-rank matrix from any linear measurements, or from some of its entries."""

from dmri.recovery.interface import complete, recover
from dmri.recovery.records import Recovery

__all__ = ["Recovery", "complete", "recover"]
