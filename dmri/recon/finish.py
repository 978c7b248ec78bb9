"""Between the solver's images and the user's: the sets of maps, the scale, the grid and any basis."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dmri.core.arrays import Array, resize_centred, to_casorati
from dmri.core.notes import warn
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings
from dmri.recon.steering import Iterate, asks_to_stop, spread_start


@dataclass(frozen=True, eq=False)
class Finish:
    """Takes the solver's (frame or component, set, y, x) images to (frame or component, y, x) ones of the result.

    Attributes:
        gain: as in `Prepared`.
        image_shape: of the result.
    """

    problem: Problem
    gain: Array | None
    image_shape: tuple[int, int]

    def __call__(self, solved: Array) -> Array:
        images = self._combine_sets(solved) * np.float32(self.problem.scale)
        images = images if self.gain is None else images * self.gain
        return np.ascontiguousarray(resize_centred(images, self.image_shape))

    def frames(self, solved: Array) -> Array:
        """As (frame, y, x), even with a basis."""
        return self(solved) if self.problem.basis is None else self.problem.basis.expand(self(solved))

    def magnitudes(self, solved: Array) -> Array:
        """Of `frames`. Under a basis the complex ones would be the largest array of the run."""
        images, basis = self(solved), self.problem.basis
        return np.abs(images) if basis is None else basis.expand(images, magnitudes=True)

    def steering(self, settings: Settings, index: int) -> dict[str, Any]:
        """The user's start and callback, as keywords of `solve`."""

        def watch(solved: Array, iteration: int) -> bool:
            assert settings.callback is not None
            return asks_to_stop(settings.callback, Iterate(iteration, index, partial(self.frames, solved.copy())))

        start = None if settings.start is None else self._undo(settings.start)
        return {"start": start, "watch": None if settings.callback is None else watch}

    def _combine_sets(self, solved: Array) -> Array:
        """The magnitude of all sets, with the phase of the first."""
        if solved.shape[1] == 1:
            return solved[:, 0]
        if self.problem.basis is None:
            return np.asarray(np.linalg.norm(solved, axis=1) * np.exp(1j * np.angle(solved[:, 0])), np.complex64)
        # That would leave the span of a basis. Each pixel takes one mix for all times: the one that keeps the most.
        mixes = np.linalg.eigh(np.einsum("kayx,kbyx->yxab", solved, solved.conj()))[1][..., -1]
        return np.asarray(np.einsum("yxa,kayx->kyx", mixes.conj() * np.exp(1j * np.angle(mixes[..., :1])), solved))

    def _undo(self, start: Array) -> Array:
        """The solver's matrix for a user's images. Sets share them as in the still, which also fills a larger grid."""
        problem, grid = self.problem, self.problem.still.shape[1:]
        frames = spread_start(start, (problem.frame_count, *self.image_shape)).astype(np.complex64)
        images = resize_centred(frames if problem.basis is None else problem.basis.project(frames), grid)
        gain = problem.scale * (np.ones(grid) if self.gain is None else self.gain)
        known = (gain > 0) & resize_centred(np.ones(self.image_shape, bool), grid)
        sizes = np.linalg.norm(problem.still, axis=0) * gain
        shares = (problem.still / np.where(sizes, sizes, 1)).astype(np.complex64)
        # Real images may be magnitudes, which lack the still's phase. The data tell.
        ways = [shares * np.exp(-1j * np.angle(problem.still[0])), *([] if np.iscomplexobj(start) else [shares])]
        known, fallback = np.broadcast_to(known, shares.shape).reshape(-1, 1), problem.start()
        matrices = [np.where(known, to_casorati(images[:, None] * way), fallback) for way in ways]
        misfits = [np.linalg.norm(problem.operator.forward(matrix) - problem.measurements) for matrix in matrices]
        if min(misfits) > 1.1 * np.linalg.norm(problem.measurements):
            cause = "the starting images fit the data worse than zeros do"
            warn("poor-start", f"{cause}; give them with the scale and the phase of a result", "start")
        return matrices[np.argmin(misfits)]
