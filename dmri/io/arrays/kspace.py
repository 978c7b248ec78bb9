"""K-space from a container of arrays, with the trajectory, mask and maps that lie beside it or that the user names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_scan_size
from dmri.core.notes import note, tell, warn
from dmri.core.spelling import option
from dmri.io import adjust, formats, spokes
from dmri.io.arrays import Container, companions
from dmri.io.arrays.axes import LabelledArray
from dmri.io.arrays.companions import Companion, Grid, read_points
from dmri.io.arrays.layouts import MAPS_NAMES, TRAJECTORY_NAMES, Layout, base_name, find_layout
from dmri.io.attach import with_companions
from dmri.io.nifti.reading import nifti_geometry
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.recon.doubts import uncentred_domains
from dmri.records import Geometry, Scan
from dmri.records.axes import scan_axes


def open_arrays(container: Container, options: ReadOptions) -> ScanSource:
    """Applies axes, variable, mask, maps, uncentred, conjugate and the trajectory's options; selects all but slices."""
    layout = find_layout(container, options)
    stored = layout.kspace.stored
    grid = _grid(container, layout, options)
    maps = companions.open_maps(options.maps, grid) if options.maps else None
    if not options.maps and not options.skip_maps:
        maps = companions.find_maps(container, stored, grid)
    mask = companions.open_mask(options.mask, grid) if options.mask else companions.find_mask(container, stored, grid)
    if maps:
        grid = replace(grid, image_shape=(maps.array.size("y"), maps.array.size("x")))
    used = [maps, mask]
    points = None
    if layout.cartesian:
        image_shape, geometry = _cartesian_image(container, layout)
    else:
        trajectory, points, image_shape = _trajectory(container, layout, grid, options)
        geometry, used = Geometry(), [*used, trajectory]
    source = _source(container, layout, grid, options.select, points, image_shape, geometry)
    _note_unused(container, layout, used, options)
    source = with_companions(source, mask, maps)
    source = adjust.centred(source, uncentred_domains(options.uncentred))
    if layout.opposite_sign and options.conjugate is not False:
        _note_sign(source)
        return adjust.mirrored(source)
    return adjust.conjugated(source) if options.conjugate else source


def _grid(container: Container, layout: Layout, options: ReadOptions) -> Grid:
    kspace = layout.kspace
    names = scan_axes(volume=kspace.size("z") > 1, cartesian=layout.cartesian)
    sizes = {name: kspace.size(name) for name in names}
    check_scan_size(str(container.path), list(sizes.values()), None, cartesian=layout.cartesian, volume="z" in sizes)
    image_shape = (sizes["y"], sizes["x"]) if layout.cartesian else options.image_shape
    return Grid(sizes, image_shape, kspace.axes, container.format.column_major)


def _source(
    container: Container,
    layout: Layout,
    grid: Grid,
    select: Mapping[str, int],
    points: Array | None,
    image_shape: tuple[int, int],
    geometry: Geometry,
) -> ScanSource:
    kspace, volume, kind = layout.kspace, "z" in grid.sizes, container.format.name
    slices, frames, coils, rows, columns = grid.sizes.values()
    counters = _counters(kspace, grid, select)
    every = None if points is None else np.broadcast_to(points, (slices, frames, rows, columns, 2))

    def read(index: int) -> Scan:
        for name, values in counters.items():
            raise InputError(
                f"{container.path} has {len(values)} along {name}; choose one with {option('select', {name: 'N'})}"
            )
        if not 0 <= index < (1 if volume else slices):
            raise IndexError(f"{container.path} has no slice {index}")
        samples = kspace.read(grid.names, select) if volume else kspace.read(grid.names[1:], {**select, "slice": index})
        with np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what is not finite
            samples = np.ascontiguousarray(samples, np.complex64)
        return Scan(
            samples,
            trajectory=every if every is None or volume else every[index],
            image_shape=image_shape,
            geometry=geometry if volume else geometry.select([index]),
            volume=volume,
            name="" if container.format is formats.IN_MEMORY else container.path.name,
        )

    return ScanSource(
        format=kind if layout.name in ("", kind) else f"{kind}, {layout.name} layout",
        shape=(slices, frames, coils, rows, columns),
        image_shape=image_shape,
        cartesian=layout.cartesian,
        volume=volume,
        geometry=geometry,
        counters=counters,
        details={"variable": kspace.stored.name, "stored_shape": list(kspace.stored.shape), "axes": str(kspace)},
        read=read,
    )


def _counters(kspace: LabelledArray, grid: Grid, select: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """The axes that a Scan has no place for, and along which the user has yet to choose."""
    apart = [name for name in kspace.axes if name and name not in grid.sizes and name != "z"]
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
    counters = {name: kspace.size(name) for name in apart if name not in select and kspace.size(name) > 1}
    for name, size in counters.items():
        check_axes(f"the {name} axis", {"slice": size})
    return {name: tuple(range(size)) for name, size in counters.items()}


def _cartesian_image(container: Container, layout: Layout) -> tuple[tuple[int, int], Geometry]:
    shape = (layout.kspace.size("y"), layout.kspace.size("x"))
    if container.format is formats.NIFTI:
        return shape, nifti_geometry(container, layout.kspace.axes)
    if "ismrmrd_header" in container.header:
        from dmri.io.arrays.fastmri import image_space

        return image_space(container, shape)
    return shape, Geometry()


def _trajectory(
    container: Container, layout: Layout, grid: Grid, options: ReadOptions
) -> tuple[Companion | None, Array, tuple[int, int]]:
    """(its stored array if any, points in cycles per pixel, the image shape)."""
    _, frames, _, count, samples = grid.sizes.values()
    found, units = None, options.trajectory_units
    if options.trajectory:
        found, units = companions.open_trajectory(options.trajectory, grid, units)
    elif options.angle_step is None:
        found = companions.find_trajectory(container, layout.kspace.stored, grid)
    if found:
        points = read_points(found, grid)
        shape = grid.image_shape or spokes.implied_image_shape(points, units)
        points, conversion = spokes.to_cycles_per_pixel(points, units, shape)
        tell(conversion)
    else:
        numbers = np.arange(frames * count).reshape(frames, count)
        points, how = spokes.generated_trajectory(numbers, options.spokes_per_frame or count, samples, options)
        shape = grid.image_shape or (samples, samples)
        tell(how)
    if grid.image_shape is None:
        implied = f"the images are {shape[0]} x {shape[1]}, as the trajectory implies"
        note("image-shape-implied", f"{implied}; {option('image_shape')} sets another", "image_shape")
    return found, points, shape


def _note_unused(container: Container, layout: Layout, used: Sequence[Companion | None], options: ReadOptions) -> None:
    """A note on the other arrays, and a warning for each whose name says that it was meant to be used."""
    taken = {layout.kspace.stored.name, *(companion.array.stored.name for companion in used if companion)}
    rest = {name: array for name, array in container.arrays.items() if name not in taken}
    remedies: dict[str, str] = {}
    if layout.cartesian:
        remedies |= dict.fromkeys(
            set(TRAJECTORY_NAMES) - {"k"}, f"if it is the trajectory, name spoke and sample in {option('axes')}"
        )
    if not options.maps and not options.skip_maps:
        remedies |= dict.fromkeys(MAPS_NAMES, f"if it holds the coil maps, give them with {option('maps', 'FILE')}")
    if not options.mask and layout.name != "fastMRI":  # whose k-space is masked already
        remedies["mask"] = f"if it is the sampling, give it with {option('mask', 'FILE')}"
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
