"""The simulated scanner: coils, Fourier encoding, sampling and noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array, fftc, to_casorati
from dmri.core.errors import InputError
from dmri.records import Scan, Series
from dmri.sampling.analysis import Pattern
from phantoms import coil_noise, noise_covariance

_NOISE_SCAN_SAMPLES = 2048


@dataclass(frozen=True)
class Noise:
    """Complex Gaussian noise.

    Attributes:
        level: the standard deviation of one sample, over the 99th percentile of the true magnitude.
        correlation: between neighbouring coils.
    """

    level: float
    correlation: float
    seed: int

    def __post_init__(self) -> None:
        if not 0 <= self.level < 1e6:
            raise InputError(f"the noise level is {self.level:g}; give a fraction of bright tissue, such as 0.01, or 0")
        if not 0 <= self.correlation <= 0.99:
            raise InputError(f"the noise correlation is {self.correlation:g}; give a number from 0 to 0.99")

    def add_to(self, scan: Scan) -> Scan:
        """Add noise to the samples of `scan`, in place. Correlated noise also comes with a noise scan."""
        if not self.level:
            return scan
        assert scan.reference is not None
        magnitude = np.abs(scan.reference)
        sigma = self.level * float(np.percentile(magnitude, 99) or magnitude.max())
        covariance = noise_covariance(scan.coil_count, self.correlation, seed=self.seed)
        rng = np.random.default_rng([self.seed, 2])
        for index in np.ndindex(scan.kspace.shape[:-3]):
            taken = scan.point_mask[index]
            scan.kspace[index][:, taken] += sigma * coil_noise(covariance, int(taken.sum()), rng)
        if scan.noise is not None:
            return replace(scan, noise=scan.noise + sigma * coil_noise(covariance, scan.noise.shape[1], rng))
        if self.correlation:
            return replace(scan, noise=sigma * coil_noise(covariance, _NOISE_SCAN_SAMPLES, rng))
        return scan


def repeated(pattern: Pattern, frame_count: int) -> Pattern:
    """The pattern once for each set, since a scanner takes each readout for every set in turn."""
    own = "mask" if pattern.trajectory is None else "trajectory"
    array = getattr(pattern, own)
    longer: dict[str, Any] = {own: np.concatenate([array] * (frame_count // len(array)))}
    return replace(pattern, **longer)


def acquire(subject: Series, maps: Array, pattern: Pattern) -> Scan:
    """Noise-free samples of F (maps x image) for every slice, with the images as the reference."""
    if pattern.trajectory is None:
        kspace = np.empty((*subject.images.shape[:-2], *maps.shape), np.complex64)
        for index in np.ndindex(subject.images.shape[:-2]):
            kspace[index] = fftc(maps * subject.images[index]) * pattern.cells[index[-1]]
        mask = pattern.mask
    else:
        from dmri.operators.noncartesian import NonCartesian

        operator = NonCartesian(pattern.trajectory, pattern.image_shape, maps)
        kspace = np.stack([operator.forward(to_casorati(images)) for images in subject.slices])
        kspace = kspace if subject.images.ndim == 4 else kspace[0]
        mask = np.ones(pattern.trajectory.shape[:2], bool)
    assert mask is not None
    return Scan(
        kspace,
        np.broadcast_to(mask, (*kspace.shape[:-4], *mask.shape)),
        maps,
        trajectory=pattern.trajectory,
        image_shape=pattern.image_shape,
        geometry=subject.geometry,
        reference=subject.images,
        **subject.description(),
    )


def undersample(scan: Scan, pattern: Pattern) -> Scan:
    """A copy of `scan` that keeps only the samples of `pattern`."""
    mask = scan.point_mask & pattern.cells
    return replace(scan, kspace=scan.kspace * mask[..., None, :, :], mask=mask)
