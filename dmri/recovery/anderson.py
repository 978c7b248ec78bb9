"""Anderson acceleration of a fixed-point iteration V <- g(V)."""

import numpy as np

from dmri.core.arrays import Array

MEMORY = 6  # steps; more gained no iterations on random completion problems
_DAMPING = 1e-10  # of the steps' total energy, which keeps nearly parallel steps from giving huge weights
_SETBACK = 1.5  # a step this much longer than the last shows that the history misleads


class Anderson:
    """Proposes the mix of the latest g(V) whose steps g(V) - V cancel best, with weights that sum to 1."""

    def __init__(self) -> None:
        self._images = self._steps = np.empty((0, 0))
        self._products = np.zeros((MEMORY, MEMORY))
        self.forget()

    def forget(self) -> None:
        """For when g has changed."""
        self._point: Array | None = None
        self._count = 0

    def __call__(self, image: Array) -> Array:
        """The next V, given g of the V that was proposed last. Both are column-major."""
        point, self._point = self._point, image
        if point is None:
            return image
        flat = image.ravel("F").view(image.real.dtype)
        if not self._steps.size:
            self._images, self._steps = np.empty((2, MEMORY, len(flat)), flat.dtype)
        slot, latest = self._count % MEMORY, (self._count - 1) % MEMORY
        self._images[slot] = flat
        step = np.subtract(flat, point.ravel("F").view(flat.dtype), out=self._steps[slot])
        self._count += 1
        used = min(self._count, MEMORY)
        self._products[slot, :used] = self._products[:used, slot] = self._steps[:used] @ step
        products = self._products[:used, :used]
        if not 0 < products.trace() < np.inf or (
            used > 1 and products[slot, slot] > _SETBACK**2 * products[latest, latest]
        ):
            self._count = 0
            return image
        damping = max(_DAMPING, 10 * float(np.finfo(flat.dtype).eps))
        weights = np.linalg.solve(products / products.trace() + damping * np.eye(used), np.ones(used))
        mixed = (weights / weights.sum()).astype(flat.dtype) @ self._images[:used]
        self._point = np.asarray(mixed).view(image.dtype).reshape(image.shape, order="F")
        return self._point
