"""Figures for notebooks and scripts. Each function returns a matplotlib Figure, and needs no display.

In a program that has imported matplotlib.pyplot, `plt.show()` shows them.
"""

from dmri.view.figures import convergence, maps, montage, sampling, singular_values

__all__ = ["convergence", "maps", "montage", "sampling", "singular_values"]
