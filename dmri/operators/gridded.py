"""The quicker, rougher form of NonCartesian that reconstructions use where the kernels are there."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dmri.core.arrays import Array, to_casorati
from dmri.core.parallel import map_tiles
from dmri.operators.base import check_shape
from dmri.operators.gridding import Gridding, Places
from dmri.operators.noncartesian import FrameFit, NonCartesian
from dmri.operators.virtual_coils import principal_mixes

_MOST_SAMPLES_A_PIXEL = 4.0  # gridding costs by the sample and Toeplitz embedding does not; here they cost alike


def quickest_operator(trajectory: Array, image_shape: tuple[int, int], maps: Array, weights: Array) -> NonCartesian:
    """`NonCartesian`, or `Gridded` where that can run and is faster."""
    is_sparse = np.count_nonzero(weights) <= _MOST_SAMPLES_A_PIXEL * len(weights) * image_shape[0] * image_shape[1]
    kind = Gridded if is_sparse and Gridding.can_run(image_shape) else NonCartesian
    return kind(trajectory, image_shape, maps, weights)


class Gridded(NonCartesian):
    """The same operator to within `gridding.ERROR`. Its data step has as few virtual coils as `tolerance` allows.

    The step's misfit takes the coils that are left out to fit as well as the others.
    """

    def forward(self, matrix: Array) -> Array:
        frames, places, gridding = self._frames(matrix), self._places, Gridding(self.maps)
        measurements = np.zeros(self.measurement_shape, self.dtype)

        def sample(frame: int) -> None:
            measurements[frame][:, self.weights[frame] > 0] = gridding.to_samples(places[frame], frames[frame])

        map_tiles(sample, range(len(frames)))
        return measurements

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)
        places, gridding = self._places, Gridding(self.maps)
        frames = np.empty((len(measurements), len(self.maps), *self.image_shape), self.dtype)

        def grid(frame: int) -> None:
            frames[frame] = gridding.to_image(places[frame], self._present(measurements, frame))

        map_tiles(grid, range(len(frames)))
        return to_casorati(frames)

    def normal(self, matrix: Array) -> Array:
        return self.adjoint(self.forward(matrix))

    def _frame_fits(self, measurements: Array) -> tuple[list[FrameFit], float]:
        sets, coils, ny, nx = self.maps.shape
        maps = self.maps.swapaxes(0, 1).reshape(coils, -1)
        mixes = principal_mixes(maps[None], self.tolerance)
        mix = np.eye(coils, dtype=self.dtype) if mixes is None else mixes[0]
        places, gridding = self._places, Gridding((mix @ maps).reshape(-1, sets, ny, nx).swapaxes(0, 1))
        measured = (mix @ self._present(measurements, frame) for frame in range(len(measurements)))
        return list(map(gridding.frame_fit, places, measured)), coils / len(mix)

    def _sampling(self) -> Callable[[int, Array], Array]:
        places, gridding = self._places, Gridding(np.ones((1, 1, *self.image_shape), self.dtype))
        return lambda frame, image: gridding.to_image(places[frame], gridding.to_samples(places[frame], image[None]))[0]

    def _present(self, measurements: Array, frame: int) -> Array:
        """A frame's (coil, sample) measurements, less the absent ones."""
        taken = np.flatnonzero(self.weights[frame])
        return np.asarray(measurements[frame].reshape(self.maps.shape[1], -1).take(taken, axis=1), self.dtype)

    @cached_property
    def _places(self) -> list[Places]:
        frames = range(len(self.weights))
        return map_tiles(lambda frame: Places.of(*self._samples(frame)[1:], self.image_shape), frames)
