"""The result file: a Series on disk."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.hdf5 import as_text
from dmri.io.native import header
from dmri.io.native.datasets import axes_of, create_array, find_array, sampling_layouts, write_array
from dmri.io.options import ReadOptions
from dmri.records import Geometry, Run, Series
from dmri.records.axes import Axes
from dmri.records.description import joined_gating
from dmri.records.verdict import Fit

_IMAGE_AXES = ("frame", "y", "x")
_SIDE_ARRAYS = ("basis", "coefficients", "zero_filled", "mask", "trajectory", "maps")
_BASIS_LAYOUTS: dict[str, list[Axes]] = {"basis": [("frame", "component")], "coefficients": [("component", "y", "x")]}
_FIT_ARRAYS = {"signal": 1, "by_frame": 1, "by_place": 2, "picture": 2}  # with the number of axes of each
_FIT_NUMBERS = ("noise", "held_out", "sampling_error", "change_kept")


def _layouts(name: str, cartesian: bool) -> list[Axes]:
    return (sampling_layouts(cartesian) | _BASIS_LAYOUTS).get(name, [_IMAGE_AXES])


def _arrays(series: Series) -> dict[str, Array]:
    """The arrays of a series, by their paths in the file."""
    arrays = {name: getattr(series, name) for name in ("images", *_SIDE_ARRAYS)}
    arrays |= {f"parts/{name}": part for name, part in _checked_names(series.parts).items()}
    return {name: np.asarray(array) for name, array in arrays.items() if array is not None}


def _checked_names(named: Mapping[str, Any]) -> Mapping[str, Any]:
    for name in named:
        if name in ("", ".") or "/" in name or not name.isprintable():
            raise InputError(f"{name!r} cannot name an entry of an HDF5 file; use printable text with no slash")
    return named


def write_series(path: Path, series: Series) -> None:
    """Write every field of `series` straight to `path`."""
    leading = ("slice",) if series.images.ndim == 4 else ()
    with header.create_file(path) as file:
        for name, array in _arrays(series).items():
            axes = axes_of(name, array.ndim, _layouts(name, series.trajectory is None), leading)
            write_array(file, name, array, axes)
        _write_provenance(file, series, series.geometry)


def write_slices(path: Path, slices: Iterable[Series], count: int) -> None:
    """Write what `write_series` would of `Series.stack(slices)`, holding only one of the `count` slices at a time."""
    geometries: list[Geometry] = []
    gatings = []
    runs: list[Run] = []
    notes: dict[Note, None] = {}
    with header.create_file(path) as file:
        datasets: dict[str, Any] = {}
        for index, series in zip(range(count), slices, strict=True):
            arrays = _arrays(series)
            if index == 0:
                first = series
                for name, array in arrays.items():
                    axes = ("slice", *axes_of(name, array.ndim, _layouts(name, series.trajectory is None), ()))
                    datasets[name] = create_array(file, name, (count, *array.shape), array.dtype, axes)
            for name in list(datasets):
                if name in arrays and arrays[name].shape == datasets[name].shape[1:]:
                    datasets[name][index] = arrays[name]
                elif name in _SIDE_ARRAYS:
                    del datasets[name], file[name]
                else:
                    raise InputError(
                        f"the slices differ in size; solve each alone, with {option('select', {'slice': 'N'})}"
                    )
            geometries.append(series.geometry)
            gatings.append(series.gating)
            runs += series.runs
            notes |= dict.fromkeys(series.notes)
        whole = replace(first, runs=tuple(runs), notes=tuple(notes), gating=joined_gating(gatings))
        _write_provenance(file, whole, Geometry.join(geometries))


def _write_provenance(file: Any, series: Series, geometry: Geometry) -> None:
    file.attrs["image_shape"] = series.images.shape[-2:]
    if series.volume:
        file.attrs["volume"] = 1
    header.write_geometry(file, geometry)
    header.write_description(file, series)
    header.write_json(file, "settings", series.settings)
    if verdict := series.verdict:  # for other programs; dmri works it out again from the runs and the notes
        file.create_group("verdict").attrs.update({"text": str(verdict), **_present(vars(verdict))})
    for index, run in enumerate(series.runs):
        group = file.create_group(f"runs/{index}")
        group.attrs.update(
            scale=float(run.scale), noise=float(run.noise), iterations=int(run.iterations), stop_reason=run.stop_reason
        )
        weights = group.create_group("weights", track_order=True)
        weights.attrs.update({name: float(weight) for name, weight in _checked_names(run.weights).items()})
        history = group.create_group("history", track_order=True)
        history.update({name: np.asarray(values) for name, values in _checked_names(run.history).items()})
        if run.fit:
            fit = group.create_group("fit")
            for name, value in _present(vars(run.fit)).items():
                (fit if name in _FIT_ARRAYS else fit.attrs)[name] = value


def _present(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def read_series(path: Path, _: ReadOptions | None = None) -> Series:
    """Read a result file, identifiers included."""
    with header.open_file(path) as file:
        ways = find_array(file, "images", [_IMAGE_AXES], ("slice",))
        if not ways:
            remedy = "reconstruct it first, with dmri recon" if "kspace" in file else "write the file again"
            raise InputError(f"it has no dataset images, so it is not a result; {remedy}")
        images = ways[0]
        check_axes("images", {"slice": images.slice_count, **dict(zip(_IMAGE_AXES, images.slice_shape, strict=True))})
        parts = [f"parts/{name}" for name in header.member(file, "parts", h5py.Group) or ()]
        others = {}
        for name in (*_SIDE_ARRAYS, *parts):
            if ways := find_array(file, name, _layouts(name, "trajectory" not in file), ("slice",)):
                others[name] = ways[0] if images.leading_axis else ways[-1]
        values = sum(math.prod(map(float, stored.sizes.values())) for stored in (images, *others.values()))
        check_memory("the result", 8 * values)
        arrays: dict[str, Any] = {name: stored.read(file) for name, stored in others.items()}
        runs = header.member(file, "runs", h5py.Group) or ()
        return Series(
            images.read(file),
            geometry=header.read_geometry(file, images.slice_count),
            parts={name.removeprefix("parts/"): arrays.pop(name) for name in parts},
            settings=header.read_json(file, "settings"),
            volume=bool(header.number_attribute(file, "volume")),
            runs=tuple(_read_run(_required(runs, str(index))) for index in range(len(runs))),
            **arrays,
            **header.read_description(file, path.name),
        )


def _read_run(group: Any) -> Run:
    weights, history = _required(group, "weights"), _required(group, "history")
    return Run(
        weights={name: float(weight) for name, weight in weights.attrs.items()},
        scale=float(group.attrs["scale"]),
        noise=float(group.attrs["noise"]),
        iterations=int(group.attrs["iterations"]),
        stop_reason=as_text(group.attrs.get("stop_reason")).strip(),
        history={name: np.asarray(header.read_small(history, name)) for name in history},
        fit=_read_fit(fit) if (fit := header.member(group, "fit", h5py.Group)) is not None else None,
    )


def _read_fit(group: Any) -> Fit:
    arrays: dict[str, Any] = {name: header.read_small(group, name) for name in _FIT_ARRAYS}
    numbers: dict[str, Any] = {name: header.number_attribute(group, name) for name in _FIT_NUMBERS}
    for name, array in arrays.items():
        if np.ndim(array) != _FIT_ARRAYS[name] or array.dtype.kind != "f" or not array.size or not (array >= 0).all():
            raise InputError(f"{group.name}/{name} is missing or damaged; copy or write the file again")
    if not (numbers["noise"] or 0) > 0 or arrays["signal"].shape != arrays["by_frame"].shape:
        raise InputError(f"{group.name} is damaged; copy or write the file again")
    return Fit(**arrays, **numbers)


def _required(parent: Any, name: str) -> Any:
    group = header.member(parent, name, h5py.Group)
    if group is None:
        raise InputError(f"the group {parent.name}/{name} is missing; copy or write the file again")
    return group
