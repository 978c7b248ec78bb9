"""K-space from a container of arrays, with the trajectory, mask and maps that lie beside it or that the user names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_scan_size
from dmri.core.notes import note, tell, warn
from dmri.core.spelling import option
from dmri.io import adjust, formats, spokes
from dmri.io.arrays import Container, StoredArray, centres, companions
from dmri.io.arrays.axes import AVERAGE, COMPLEX, LabelledArray
from dmri.io.arrays.exported import DESCRIPTIVE, further_arrays, is_exported_scan, read_geometry, read_image_shape
from dmri.io.arrays.layouts import (
    FASTMRI,
    FASTMRI_BREAST,
    MAPS_NAMES,
    TRAJECTORY_NAMES,
    Layout,
    base_name,
    find_layout,
    without_other_scans,
)
from dmri.io.arrays.points import read_points
from dmri.io.arrays.roles import Companion, Grid
from dmri.io.attach import with_maps, with_mask
from dmri.io.nifti.reading import nifti_geometry
from dmri.io.options import HEADER_OPTIONS, ReadOptions
from dmri.io.source import ScanSource
from dmri.recon.doubts import uncentred_domains
from dmri.records import Geometry, Scan
from dmri.records.axes import scan_axes
from dmri.records.masks import acceleration


def open_arrays(container: Container, options: ReadOptions) -> ScanSource:
    """Applies the options that say what the arrays are and how to place them. Selects along every axis but slices."""
    layout = find_layout(container, options)
    stored = layout.kspace.stored
    grid, fields = _grid(container, layout, options), _described(container, layout, options)
    exported = is_exported_scan(container) and stored.name == "kspace" and stored.axes == ",".join(layout.kspace.axes)
    if exported:
        fields = {"geometry": read_geometry(container), "image_shape": read_image_shape(container)}
        grid = replace(grid, image_shape=grid.image_shape or fields["image_shape"])
        options.refuse(("centre_line", "centre_partition"), f"dmri wrote {container.path}, with k = 0 in the middle")
    padding = centres.find_padding(layout, options)
    beside = without_other_scans(container, stored)
    # A mask lies on the grid as it is stored, and maps on that of the images.
    mask = companions.open_mask(options, grid) if options.mask else companions.find_mask(beside, stored, grid)
    maps = _maps(beside, stored, _padded_grid(grid, padding), options)
    trajectory, points = None, None
    if not layout.cartesian:
        if maps:
            grid = replace(grid, image_shape=(maps.array.size("y"), maps.array.size("x")))
        trajectory, points, fields["image_shape"] = _trajectory(beside, layout, grid, options)
    source = _source(container, layout, grid, options, points, fields)
    if exported:
        source = _with_further_arrays(source, container)
        container = replace(container, arrays={n: one for n, one in container.arrays.items() if n not in DESCRIPTIVE})
    _note_unused(container, layout, {"mask": mask, "maps": maps, "trajectory": trajectory}, options)
    source = centres.padded(with_mask(source, mask) if mask else source, padding)
    source = adjust.centred(with_maps(source, maps) if maps else source, uncentred_domains(options.uncentred))
    if layout.opposite_sign and options.conjugate is not False:
        _note_sign(source)
        return adjust.mirrored(source)
    return adjust.conjugated(source) if options.conjugate else source


def _grid(container: Container, layout: Layout, options: ReadOptions) -> Grid:
    kspace = layout.kspace
    names = scan_axes(volume=kspace.size("z") > 1, cartesian=layout.cartesian)
    sizes = {name: kspace.size(name) for name in names}
    check_scan_size(str(container.path), list(sizes.values()), None, cartesian=layout.cartesian, volume="z" in sizes)
    check_axes(str(container.path), {"frame": kspace.size(AVERAGE)})
    image_shape = (sizes["y"], sizes["x"]) if layout.cartesian else options.image_shape
    return Grid(sizes, image_shape, kspace.axes, container.format.column_major, (container.path, kspace.stored.name))


def _padded_grid(grid: Grid, padding: Mapping[str, tuple[int, int]]) -> Grid:
    sizes = {name: size + sum(padding.get(name, ())) for name, size in grid.sizes.items()}
    return replace(grid, sizes=sizes, image_shape=(sizes["y"], sizes["x"]) if "y" in sizes else grid.image_shape)


def _maps(container: Container, kspace: StoredArray, grid: Grid, options: ReadOptions) -> Companion | None:
    if options.maps:
        return companions.open_maps(options, grid)
    return None if options.skip_maps else companions.find_maps(container, kspace, grid)


def _described(container: Container, layout: Layout, options: ReadOptions) -> dict[str, Any]:
    """The fields of a Scan that the file's header gives, if it has one."""
    shape = (layout.kspace.size("y"), layout.kspace.size("x"))
    fields: dict[str, Any] = {"image_shape": shape, "geometry": Geometry()}
    has_xml = layout.cartesian and "ismrmrd_header" in container.header
    if not has_xml:
        options.refuse(HEADER_OPTIONS, f"{container.path} is read as {container.format.name}")
    if has_xml or (layout.cartesian and container.format is formats.NIFTI):
        options.refuse(("centre_line", "centre_partition"), f"the header of {container.path} fixes its grid")
    if has_xml:
        from dmri.io.arrays.fastmri import described_by_header

        return fields | described_by_header(container, shape, options)
    if layout.cartesian and container.format is formats.NIFTI:
        fields["geometry"] = nifti_geometry(container, layout.kspace.axes)
    return fields


def _source(
    container: Container, layout: Layout, grid: Grid, options: ReadOptions, points: Array | None, fields: dict[str, Any]
) -> ScanSource:
    kspace, volume, kind = layout.kspace, "z" in grid.sizes, container.format.name
    slices, frames, coils, rows, columns = grid.sizes.values()
    counters, geometry = _counters(kspace, grid, options.select), fields.pop("geometry")
    every = None if points is None else np.broadcast_to(points, (slices, frames, rows, columns, 2))
    centre_is_settled = options.uncentred or options.centre_partition is not None or layout.name == FASTMRI_BREAST
    if kspace.size(AVERAGE) > 1 and AVERAGE not in options.select:
        one = option("select", {AVERAGE: "N"})
        note("averaged", f"{kspace.size(AVERAGE)} averages are combined; {one} reads just one", "select")

    def read(index: int) -> Scan:
        if counters:
            name, values = next(iter(counters.items()))
            raise InputError(
                f"{container.path} has {len(values)} along {name}; choose one with {option('select', {name: 'N'})}"
            )
        if not 0 <= index < (1 if volume else slices):
            raise IndexError(f"{container.path} has no slice {index}")
        picks = options.select if volume else {**options.select, "slice": index}
        with np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what is not finite
            samples = np.ascontiguousarray(kspace.read(grid.names if volume else grid.names[1:], picks), np.complex64)
        try:
            scan = Scan(
                samples,
                trajectory=every if every is None or volume else every[index],
                geometry=geometry if volume else geometry.select([index]),
                volume=volume,
                name="" if container.format is formats.IN_MEMORY else container.path.name,
                **fields,
            )
        except InputError:
            kspace.check_finite(container.path, picks)  # which can say where in the file
            raise
        if volume and not centre_is_settled:
            centres.check_centre_partition(samples)
        return scan

    return ScanSource(
        format=kind if layout.name in ("", kind) else f"{kind}, {layout.name} layout",
        shape=(slices, frames, coils, rows, columns),
        image_shape=fields["image_shape"],
        cartesian=layout.cartesian,
        volume=volume,
        geometry=geometry,
        # A stack is too large to read for the sake of this figure.
        acceleration=acceleration(None, every[0], fields["image_shape"]) if volume and every is not None else None,
        counters=counters,
        details={"variable": kspace.stored.name, "stored_shape": list(kspace.stored.shape), "axes": str(kspace)},
        read=read,
    )


def _with_further_arrays(source: ScanSource, container: Container) -> ScanSource:
    """The noise, calibration and reference of a scan that dmri wrote."""
    further = further_arrays(container, source.cartesian, source.volume)

    def change(scan: Scan, index: int) -> Scan:
        picks = {} if source.volume else {"slice": index}
        arrays: dict[str, Any] = {
            name: LabelledArray(container.arrays[name], stored).read(own, picks)
            for name, (stored, own) in further.items()
        }
        if "reference" in arrays and arrays["reference"].shape[-2:] != scan.image_shape:
            del arrays["reference"]
        return replace(scan, **{name: array for name, array in arrays.items() if array.any()})

    return adjust.changed(source, change) if further else source


def _counters(kspace: LabelledArray, grid: Grid, select: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """The axes that a Scan has no place for, and along which the user has yet to choose."""
    apart = [name for name in kspace.axes if name and name not in (*grid.sizes, "z", COMPLEX)]
    for name, index in select.items():
        if name not in apart:
            raise InputError(
                f"there is no {name} to select; the data are read as {kspace}; "
                f"correct {option('select')} or {option('axes')}"
            )
        if index >= kspace.size(name):
            raise InputError(
                f"there is no {name} {index}; with {option('select', {name: 'N'})}, give 0 to {kspace.size(name) - 1}"
            )
    counters = {name: kspace.size(name) for name in apart if name not in (*select, AVERAGE) and kspace.size(name) > 1}
    for name, size in counters.items():
        check_axes(f"the {name} axis", {"slice": size})
    return {name: tuple(range(size)) for name, size in counters.items()}


def _trajectory(
    container: Container, layout: Layout, grid: Grid, options: ReadOptions
) -> tuple[Companion | None, Array, tuple[int, int]]:
    """(its stored array if any, points in cycles per pixel, the image shape)."""
    _, frames, _, count, samples = grid.sizes.values()
    found, units = None, options.trajectory_units
    if options.trajectory:
        found, units = companions.open_trajectory(options, grid)
    elif options.angle_step is None:
        found = companions.find_trajectory(container, layout.kspace.stored, grid, units)
        units = units or companions.fixed_units(container)
    shape = grid.image_shape or (samples, samples)
    if layout.name == FASTMRI_BREAST:  # golden-angle spokes, oversampled twofold
        shape = grid.image_shape or (samples // 2, samples // 2)
        options = replace(options, angle_step=options.angle_step or "golden")
    if found:
        points = read_points(found, grid)
        if not found.holds_angles:
            shape = grid.image_shape or spokes.implied_image_shape(points, units)
            points, conversion = spokes.to_cycles_per_pixel(points, units, shape)
            tell(conversion)
    else:
        numbers = np.arange(frames * count).reshape(frames, count)
        points, how = spokes.generated_trajectory(numbers, options.spokes_per_frame or count, samples, options)
        tell(how)
    if grid.image_shape is None:
        implied = f"the images are {shape[0]} x {shape[1]}, as the trajectory implies"
        note("image-shape-implied", f"{implied}; {option('image_shape')} sets another", "image_shape")
    return found, points, shape


def _note_unused(
    container: Container, layout: Layout, used: Mapping[str, Companion | None], options: ReadOptions
) -> None:
    """A note on the other arrays, and a warning for each whose name says that it was meant to be used."""
    taken = {layout.kspace.stored.name, *(companion.array.stored.name for companion in used.values() if companion)}
    taken |= {part for name in taken for part in name.split(",")}
    rest = {name: array for name, array in container.arrays.items() if name not in taken}
    remedies: dict[str, str] = {}
    if layout.cartesian:
        remedies |= dict.fromkeys(
            set(TRAJECTORY_NAMES) - {"k"}, f"if it is the trajectory, name spoke and sample in {option('axes')}"
        )
    if not used["maps"] and not options.skip_maps:
        remedies |= dict.fromkeys(MAPS_NAMES, f"if it holds the coil maps, give them with {option('maps', 'FILE')}")
    if not used["mask"] and layout.name != FASTMRI:  # whose k-space is masked already
        by_name, by_file = option("mask_variable", "mask"), option("mask", "FILE")
        remedies["mask"] = f"if it is the sampling, give {by_name}, or one that fits with {by_file}"
    for name, array in list(rest.items()):
        if base_name(array) in remedies and array.size > 1:
            warn("array-missed", f"{rest.pop(name)} is not used; {remedies[base_name(array)]}")
    if rest:
        note("arrays-unused", f"not used: {replace(container, arrays=rest).listing()}")


def _note_sign(source: ScanSource) -> None:
    why = "k-space is mirrored, since the L+S demo's FFT has the opposite sign"
    note("mirrored", f"{why}; {option('conjugate', False)} leaves it as stored", "conjugate")
    if any(size % 2 for size in source.shape[3:]):
        warn("odd-size-shift", "at odd sizes, the L+S demo's FFT puts the image one pixel off the coil maps")
