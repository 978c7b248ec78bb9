"""The registry of file formats. A new one is a module that reads or writes it, and one `register` line here."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

from dmri.core.errors import InputError
from dmri.io.names import split_name

Job = Literal["recognise", "scan", "noise", "arrays", "images", "write", "write_scan", "companions", "check"]


@dataclass(frozen=True, eq=False)
class Format:
    """One kind of file. Each job names a function as "module:function" within dmri, which is imported on use.

    Attributes:
        name: for people.
        magic: the ways in which its files start, where that tells the format.
        recognise: (Probe) -> whether a file or folder has this format. It may refuse one by raising InputError.
        scan: (path, ReadOptions) -> ScanSource, for k-space that describes itself.
        noise: (path) -> the Measurements in a scanner's file, any of which may hold the noise scan of another file.
        arrays: (path, Format) -> Container, for named arrays that may be k-space, images, masks, maps or trajectories.
        images: (path, ReadOptions) -> Series, for images that describe themselves.
        column_major: whether its users put the fastest axis first, and leave out trailing axes of length 1.
        extensions: of the names that ask for it as an output.
        write: (path, Series) -> None, with the keywords in `takes`: any of "part", "reference" and "window".
        write_scan: (path, Scan) -> None. It may write further files beside `path`.
        companions: (path) -> the other files that belong to an output, and are replaced with it.
        check: (path) -> None. Refuses an output before the long work starts.
        default_part: what is written unless another part is asked for; None for the values as they are.
        holds_complex: whether complex values can be written.
        folder: whether an output is a folder.
    """

    name: str
    magic: tuple[bytes, ...] = ()
    recognise: str = ""
    scan: str = ""
    noise: str = ""
    arrays: str = ""
    images: str = ""
    column_major: bool = False
    extensions: tuple[str, ...] = ()
    write: str = ""
    takes: tuple[str, ...] = ()
    write_scan: str = ""
    companions: str = ""
    check: str = ""
    default_part: str | None = None
    holds_complex: bool = True
    folder: bool = False

    def run(self, job: Job, *arguments: Any, **keywords: Any) -> Any:
        return resolve_name(f"dmri.{getattr(self, job)}")(*arguments, **keywords)

    @property
    def from_scanner(self) -> bool:
        """Whether it holds readouts, which dmri places itself."""
        return bool(self.scan) and not self.arrays


# In the order in which a file is tried, so that the general comes after the particular.
FORMATS: list[Format] = []


def register(name: str, **jobs: Any) -> Format:
    FORMATS.append(Format(name, **jobs))
    return FORMATS[-1]


_HDF5_ARRAYS = "io.arrays.hdf5:open_hdf5_arrays"
_PICTURE = {"takes": ("part", "window"), "default_part": "magnitude", "holds_complex": False}

CFL = register(
    "BART cfl",
    recognise="io.arrays.cfl:is_cfl",
    arrays="io.arrays.cfl:open_cfl",
    column_major=True,
    extensions=(".cfl",),
    write="io.arrays.cfl:write_cfl",
    write_scan="io.arrays.bart:write_bart_scan",
    companions="io.arrays.cfl:companions",
)
MAT73 = register("MATLAB v7.3", recognise="io.arrays.hdf5:is_matlab", arrays=_HDF5_ARRAYS, column_major=True)
KT = register("dmri k-t file", recognise="io.native.header:is_kt", scan="io.native:open_kt", arrays=_HDF5_ARRAYS)
RESULT = register(
    "dmri result",
    recognise="io.native.header:is_result",
    arrays=_HDF5_ARRAYS,
    images="io.native:read_series",
    extensions=(".h5", ".hdf5"),
    write="io.native:write_series",
    write_scan="io.native:write_scan",
)
MRD = register(
    "MRD",
    recognise="io.scanner.signatures:is_mrd",
    scan="io.scanner.mrd.reading:open_mrd",
    noise="io.scanner.mrd.reading:noise_in_mrd",
)
register(
    "MRD stream",
    recognise="io.scanner.signatures:is_mrd_stream",
    scan="io.scanner.mrd.reading:open_stream",
    noise="io.scanner.mrd.reading:noise_in_stream",
)
register("Philips, GE or MRD 2", recognise="io.scanner.signatures:refuse_unreadable")
PLAIN_HDF5 = register("HDF5", recognise="io.arrays.hdf5:is_hdf5", arrays=_HDF5_ARRAYS)
NPY = register(
    "NumPy .npy",
    magic=(b"\x93NUMPY",),
    arrays="io.arrays.npy:open_npy",
    extensions=(".npy",),
    write="io.arrays.npy:write_npy",
    write_scan="io.arrays.npy:write_npy_scan",
)
NPZ = register(
    "NumPy .npz",
    magic=(b"PK\x03\x04", b"PK\x05\x06"),
    arrays="io.arrays.npy:open_npz",
    extensions=(".npz",),
    write="io.arrays.npy:write_npz",
    write_scan="io.arrays.npy:write_npz_scan",
)
MAT5 = register(
    "MATLAB v5",
    recognise="io.arrays.matlab:is_matlab",
    arrays="io.arrays.matlab:open_matlab",
    column_major=True,
    extensions=(".mat",),
    write="io.arrays.matlab:write_matlab",
    write_scan="io.arrays.matlab:write_matlab_scan",
)
register(
    "MATLAB v4", recognise="io.arrays.matlab4:is_matlab4", arrays="io.arrays.matlab4:open_matlab4", column_major=True
)
NIFTI = register(
    "NIfTI",
    recognise="io.nifti.reading:is_nifti",
    arrays="io.nifti.reading:open_nifti",
    column_major=True,
    extensions=(".nii.gz", ".nii"),
    write="io.nifti.writing:write_nifti",
    takes=("part",),
    companions="io.nifti.sidecar:companions",
    check="io.nifti.sidecar:check_sidecar",
    default_part="magnitude",
)
register("Bruker ParaVision", recognise="io.scanner.signatures:is_bruker", scan="io.scanner.bruker.reading:open_bruker")
DICOM = register(  # It takes every folder that no format above has taken.
    "DICOM",
    recognise="io.dicom.common:holds_dicom",
    images="io.dicom.reading:read_dicom",
    extensions=(".dicom",),
    write="io.dicom.writing:write_dicom",
    check="io.dicom.writing:check_dicom_folder",
    folder=True,
    **_PICTURE,
)
TWIX = register(
    "Siemens twix",
    recognise="io.scanner.signatures:is_twix",
    scan="io.scanner.twix.reading:open_twix",
    noise="io.scanner.twix.reading:noise_in_twix",
)
register("GIF", extensions=(".gif",), write="view.movie:write_gif", **_PICTURE)
register("PNG", extensions=(".png",), write="view.figures:write_montage", **_PICTURE)
REPORT = register("report", extensions=(".html",), write="view.report:write_report", takes=("reference",))
IN_MEMORY = Format("an array")


def format_of(path: Path) -> Format:
    """The format that the name of an output asks for."""
    extension = split_name(path)[1].lower()
    if extension == ".dcm":
        raise InputError(f"DICOM is written as a folder of files; name it {path.with_suffix('.dicom')}")
    known = {ending: kind for kind in FORMATS for ending in kind.extensions}
    if extension not in known:
        raise InputError(f"the name {path} does not say which format to write; end it in one of {', '.join(known)}")
    return known[extension]


def files_written(path: Path) -> list[Path]:
    """An output and its companions, as far as they are known before writing."""
    extension = split_name(path)[1].lower()
    kinds = [kind for kind in FORMATS if kind.companions and extension in kind.extensions and path.parent.is_dir()]
    return [path, *(file for kind in kinds for file in kind.run("companions", path))]
