"""Learning a temporal basis from a first reconstruction at low resolution, as GRASP-Pro does."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.notes import collecting, note
from dmri.recon.basis import Basis
from dmri.recon.prepare import Prepared
from dmri.recon.problem import pose
from dmri.recon.settings import Settings
from dmri.recon.solve import solve

_SIZE = 48  # pixels along each axis of the first reconstruction


def choose_basis(
    settings: Settings, scans: Iterable[Prepared], frame_count: int, axes: tuple[FrameAxis, ...]
) -> Basis | None:
    """The basis that was given, or the one that is learned from `scans`: a slice, or some planes of a volume."""
    basis = settings.basis
    if isinstance(basis, Path):
        raise InputError(f"basis is the path {basis}; give the array itself, or use dmri.reconstruct_files")
    if isinstance(basis, Basis):
        basis.for_frames(frame_count)
        return basis
    if not isinstance(basis, int):
        return None
    if basis > frame_count:
        raise InputError(f"a basis of {basis} components needs as many frames, but there are {frame_count}; give fewer")
    return _learn(scans, basis, Settings(smoothness=settings.smoothness), axes)


def _learn(scans: Iterable[Prepared], rank: int, settings: Settings, frame_axes: tuple[FrameAxis, ...]) -> Basis:
    series = []
    for prepared in scans:
        with collecting():
            problem = pose(_coarse(prepared))
            images = solve(problem, settings, frame_axes=frame_axes).frames
        series.append(images.reshape(len(images), -1).astype(np.complex128) * problem.scale)
    energies, vectors = np.linalg.eigh(sum(frames @ frames.conj().T for frames in series))
    share = energies[-rank:].sum() / energies.sum()
    note("basis-learned", f"{rank} components learned, which hold {share:.2%} of the energy at low resolution", "basis")
    return Basis(_most_real(vectors[:, ::-1][:, :rank]))


def _most_real(vectors: Array) -> Array:
    """Each column's phase is free. Turn it to be as real as it can, with its largest entry positive."""
    turned = vectors * np.exp(-0.5j * np.angle(np.sum(vectors**2, axis=0)))
    return np.asarray(turned * np.sign(np.take_along_axis(turned.real, np.abs(turned.real).argmax(axis=0)[None], 0)))


def _coarse(prepared: Prepared) -> Prepared:
    """The centre of k-space, with the maps at its pixels."""
    old = np.array(prepared.maps.shape[-2:])
    new = np.minimum(old, _SIZE)
    rows, columns = ((np.arange(few) - few // 2) * many // few + many // 2 for few, many in zip(new, old, strict=True))
    maps = np.ascontiguousarray(prepared.maps[..., rows[:, None], columns])
    kspace, mask, trajectory = prepared.kspace, prepared.mask, prepared.trajectory
    if trajectory is None:
        kspace, mask = resize_centred(kspace, new), resize_centred(mask, new[: mask.ndim - 1])
    else:
        trajectory = trajectory * (old / new).astype(np.float32)
        inside = (np.linalg.norm(trajectory, axis=-1) <= 0.5) & mask.reshape(*mask.shape[:2], -1)
        kept = inside.any(axis=(0, 1))
        kspace, mask, trajectory = kspace[..., kept], inside[..., kept], trajectory[:, :, kept].clip(-0.5, 0.5)
    if not mask.any():
        raise InputError("no frame samples the centre of k-space, so no basis can be learned; give one")
    return replace(prepared, kspace=kspace, mask=mask, trajectory=trajectory, maps=maps, gain=None)
