"""Small random scans, and k-t files written with h5py alone, as a script outside the project would."""

from dataclasses import fields, is_dataclass

import h5py
import numpy as np
from support.dense import random_complex


def write_plain(path, axes=None, attributes=None, **arrays):
    """`axes` maps datasets to their attribute."""
    with h5py.File(path, "w") as file:
        file.attrs.update({"format": "dmri", "version": 1} | (attributes or {}))
        file.update(arrays)
        for name, text in (axes or {}).items():
            file[name].attrs["axes"] = text
    return path


def moving_disc(slices=1, frames=6, size=16, coils=2, seed=0):
    """kspace, mask, maps and reference, each with a slice axis, of a disc that beats, with half of the lines."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    radius = rng.uniform(0.3, 0.6, (slices, 1)) + 0.1 * np.sin(np.linspace(0, 2 * np.pi, frames, endpoint=False))
    reference = (np.hypot(y, x - 0.1) < radius[..., None, None]).astype(np.complex64)
    maps = np.stack([np.exp(1j * coil * x) * (2 + (-1) ** coil * y) for coil in range(coils)])
    maps = np.tile(maps / np.linalg.norm(maps, axis=0), (slices, 1, 1, 1)).astype(np.complex64)
    mask = rng.random((slices, frames, size)) < 0.5
    mask[..., size // 2 - 2 : size // 2 + 2] = True
    images = np.fft.ifftshift(reference[:, :, None] * maps[:, None], (-2, -1))
    kspace = np.fft.fftshift(np.fft.fft2(images, norm="ortho"), (-2, -1)) + 0.01 * random_complex(rng, *images.shape)
    kspace = (kspace * mask[:, :, None, :, None]).astype(np.complex64)
    return {"kspace": kspace, "mask": mask, "maps": maps, "reference": reference}


def write_study(path, slices=1, **sizes):
    return write_plain(path, {"kspace": "slice,frame,coil,y,x"}, **moving_disc(slices, **sizes))


def write_volume(path, size=8):
    """As many partitions as columns, so that its slices and its planes are as many."""
    arrays = moving_disc(size, frames=3, size=size)
    kspace = np.fft.fftshift(np.fft.fft(arrays["kspace"], axis=0), 0) * arrays["mask"][:, :, None, :, None]
    return write_plain(path, {"kspace": "kz,frame,coil,y,x"}, kspace=kspace.astype(np.complex64))


def assert_same(found, expected, where="record"):
    """Records are equal in every field, arrays in type and shape too."""
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name), f"{where}.{field.name}")
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, where, strict=True)
    elif isinstance(expected, dict):
        assert set(found) == set(expected), where
        for key in expected:
            assert_same(found[key], expected[key], f"{where}[{key}]")
    elif isinstance(expected, tuple):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{index}]")
    else:
        assert found == expected, where
