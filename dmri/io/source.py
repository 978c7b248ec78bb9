"""What every k-space reader offers: a header that is cheap to get, and samples one slice at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from dmri.core.frames import FrameAxis
from dmri.core.notes import Note
from dmri.records import Geometry, Scan
from dmri.records.readouts import Readouts


@dataclass(frozen=True, kw_only=True)
class ScanSource:
    """An opened k-space file. It holds no file handle: `read` opens the file again.

    Attributes:
        format: the format's name, for people.
        shape: (slice, frame, coil, y or spoke, x or sample) of the k-space that `read` gives.
        image_shape: (ny, nx) of the result.
        cartesian: False if there is a trajectory.
        volume: whether the first axis holds kz partitions; the file is then one unit.
        geometry: of all slices.
        frame_axes: those of the scans that `read` gives.
        acceleration: where it is known without reading the samples.
        counters: the values of each counter that is kept apart ("set", "contrast"), where it has several and
            `select` has not chosen. While there are any, `read` raises InputError.
        details: further facts for `dmri info`, such as the count of each kind of readout; JSON values.
        notes: what was assumed or left out. The scans that `read` gives carry them too.
        read: unit index -> Scan of that slice with no slice axis, or of the whole volume.
        readouts: as `read`, but before binning into frames; for files that record each readout.
    """

    format: str
    shape: tuple[int, int, int, int, int]
    image_shape: tuple[int, int]
    cartesian: bool = True
    volume: bool = False
    geometry: Geometry = field(default_factory=Geometry)
    frame_axes: tuple[FrameAxis, ...] = ()
    acceleration: float | None = None
    counters: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    details: Mapping[str, object] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    read: Callable[[int], Scan]
    readouts: Callable[[int], Readouts] | None = None

    @staticmethod
    def of(scan: Scan) -> "ScanSource":
        """A scan that is in memory already."""
        frames, coils, rows, columns = scan.kspace.shape[-4:]
        return ScanSource(
            format="Scan",
            shape=(scan.slice_count, frames, coils, rows, columns),
            image_shape=scan.image_shape,
            cartesian=scan.trajectory is None,
            volume=scan.volume,
            geometry=scan.geometry,
            frame_axes=scan.frame_axes,
            notes=scan.notes,
            read=lambda index: scan if scan.volume else scan.slice(index),
        )

    @property
    def unit_count(self) -> int:
        """How many scans can be read and solved on their own."""
        return 1 if self.volume else self.shape[0]
