"""The 2-D frames in DICOM files, classic or enhanced, each with the facts that place it in a series."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core import limits
from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.dicom.common import IDENTIFIERS, IMPLEMENTATION_UID, import_pydicom, is_dicom
from dmri.io.images.acquisition import FACTS, known_facts
from dmri.io.images.display import UNKNOWN_POSITION

_COMPONENTS = {"P": "phase", "PHASE": "phase", "R": "real", "REAL": "real", "I": "imaginary", "IMAGINARY": "imaginary"}
_CONTRAST = ("ProtocolName", "ImageType", "RepetitionTime", "EchoTime", "InversionTime", "FlipAngle")


class Frame:
    """One image. Times are in seconds, lengths in mm, and what the file does not say is None."""

    def __init__(self, path: Path, dataset: Any, index: int) -> None:
        fields = _Fields(dataset, index)
        self.ours = dataset.file_meta.get("ImplementationClassUID") == IMPLEMENTATION_UID
        placed = not (self.ours and UNKNOWN_POSITION in dataset.get("ImageComments", ""))
        kinds = [fields.get("ComplexImageComponent"), *(dataset.get("ImageType") or ())[2:]]
        component = next((_COMPONENTS[kind] for kind in kinds if kind in _COMPONENTS), "")
        echo = fields.get("EffectiveEchoTime", "EchoNumbers")
        scale = "Rescale" if fields.get("RescaleSlope") is not None else "RealWorldValue"
        self.trigger_time = fields.number("NominalCardiacTriggerDelayTime", "TriggerTime", unit=1e-3)
        if steps := dataset.get("FrameTimeVector"):
            self.trigger_time = 1e-3 * float(np.array(steps, float, ndmin=1)[: index + 1].sum())
        grey = dataset.PhotometricInterpretation.startswith("MONOCHROME") and dataset.SamplesPerPixel == 1
        self.corner = fields.numbers("ImagePositionPatient", 3)
        self.path, self.index = path, index  # the index is within the file
        self.uid = str(dataset.get("SOPInstanceUID") or "")
        # Frames that differ in UID, component or echo are not one series.
        self.series = (str(dataset.get("SeriesInstanceUID")), component, "" if echo is None else str(echo))
        self.series_number = str(dataset.get("SeriesNumber") or 0)
        self.description = str(dataset.get("SeriesDescription") or "")
        self.contrast = tuple(str(fields.get(keyword)) for keyword in _CONTRAST)  # which time points share
        self.plain = grey and "MOSAIC" not in (dataset.get("ImageType") or ())  # one grey image
        self.study = str(dataset.get("StudyInstanceUID"))
        self.shape = (dataset.Rows, dataset.Columns)
        self.pixel_size = fields.numbers("PixelSpacing", 2)
        self.thickness = fields.number("SliceThickness")
        self.orientation = fields.numbers("ImageOrientationPatient", 6) if placed else None
        self.instance = fields.number("InstanceNumber")
        self.temporal_position = fields.number("TemporalPositionIndex", "TemporalPositionIdentifier")
        self.clock_time = _clock_time(fields)
        self.interval = fields.number("FrameTime", "TemporalResolution", unit=1e-3)
        self.gated = (fields.number("CardiacNumberOfImages") or 0) > 1 or "NumberOfFrames" in dataset
        self.real_time = fields.get("CardiacSynchronizationTechnique") in ("REALTIME", "NONE")
        self.dimensions = tuple(np.ravel(fields.get("DimensionIndexValues") or ()).tolist())  # of an enhanced file
        self.declared_frames = fields.number("CardiacNumberOfImages")
        self.slope = fields.number(f"{scale}Slope") or 1.0
        self.intercept = fields.number(f"{scale}Intercept") or 0.0


def find_frames(path: Path) -> list[Frame]:
    """The frames of one file, or of the image files in and below a folder. Reads no pixels."""
    import_pydicom()
    files = [path] if path.is_file() else sorted(path.rglob("*"))
    frames: dict[object, Frame] = {}
    for file in files:
        if any(name.startswith(".") for name in file.relative_to(path).parts):
            continue
        if is_dicom(file):
            # By UID and place, so that a second copy of a file is not taken for another frame.
            frames |= {_identity(frame): frame for frame in _frames_in(file)}
        elif file.suffix.lower() in (".dcm", ".ima") and file.is_file():
            raise InputError(f"{file} lacks the DICOM header, so it may be damaged; copy it again, or remove it")
    if not frames:
        raise InputError(f"{path} holds no DICOM images; give an image file, or a folder of DICOM files")
    return list(frames.values())


def read_pixels(path: Path) -> Array:
    """The stored values of a file, (frame, y, x)."""
    with _opened(path, pixels=True) as dataset:
        try:
            pixels: Array = dataset.pixel_array
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(
                f"{path} is compressed as {dataset.file_meta.TransferSyntaxUID.name}, and could not be decoded; "
                'add decoders with: pip install "pylibjpeg[all]"'
            ) from error
        return pixels.reshape(-1, dataset.Rows, dataset.Columns)


def read_identifiers(path: Path) -> dict[str, str]:
    with _opened(path) as dataset:
        return {keyword: str(dataset.get(keyword)) for keyword in IDENTIFIERS if dataset.get(keyword)}


def read_acquisition(frame: Frame) -> dict[str, Any]:
    with _opened(frame.path) as dataset:
        fields = _Fields(dataset, frame.index)
        values = {keyword: fields.get(keyword) for keyword in FACTS}
        return known_facts(values | {"EchoTime": fields.get("EffectiveEchoTime", "EchoTime")})


def _identity(frame: Frame) -> object:
    return frame.uid or frame.path, frame.index, frame.instance, frame.corner, frame.trigger_time, frame.clock_time


@contextmanager
def _opened(path: Path, pixels: bool = False) -> Iterator[Any]:
    pydicom = import_pydicom()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # anonymisers leave invalid values in fields that are not used
        try:
            yield pydicom.dcmread(path, stop_before_pixels=not pixels)
        except (InputError, MemoryError, PermissionError):
            raise
        except Exception as error:  # pydicom parses on access, and has no common class for its errors
            detail = " ".join(str(error).split())[:120]
            raise InputError(f"{path} is a truncated or damaged DICOM file ({detail}); copy it again") from error


def _frames_in(path: Path) -> list[Frame]:
    with _opened(path) as dataset:
        if len(dataset) and "Rows" not in dataset and "Image" not in dataset.file_meta.MediaStorageSOPClassUID.name:
            return []  # a directory, report or presentation state
        count = int(dataset.get("NumberOfFrames") or 1)
        limits.check_axes(str(path), {"frame": count, "y": dataset.Rows, "x": dataset.Columns})
        return [Frame(path, dataset, index) for index in range(count)]


class _Fields:
    """Looks a field up in a frame's own functional groups, then in the shared ones, then in the file."""

    def __init__(self, dataset: Any, index: int) -> None:
        own = dataset.get("PerFrameFunctionalGroupsSequence")
        groups = [*([own[index]] if own else []), *(dataset.get("SharedFunctionalGroupsSequence") or ())]
        macros = [macro for group in groups for macro in group if macro.VR == "SQ" and not macro.is_private]
        mapping = dataset.get("RealWorldValueMappingSequence") or ()
        self._places = [*(macro.value[0] for macro in macros if macro.value), dataset, *mapping[:1]]

    def get(self, *keywords: str) -> Any:
        values = (place.get(keyword) for keyword in keywords for place in self._places)
        return next((value for value in values if value not in (None, "")), None)

    def numbers(self, keyword: str, count: int) -> tuple[float, ...] | None:
        value = self.get(keyword)
        return None if value is None else tuple(np.array(value, float).reshape(count).tolist())

    def number(self, *keywords: str, unit: float = 1.0) -> float | None:
        value = self.get(*keywords)
        return None if value is None or not math.isfinite(float(value)) else float(value) * unit


def _clock_time(fields: _Fields) -> float | None:
    """Seconds since an arbitrary midnight."""
    valuerep = import_pydicom().valuerep
    stamp = str(fields.get("FrameAcquisitionDateTime", "FrameReferenceDateTime", "AcquisitionDateTime") or "")
    date, time = (stamp[:8], stamp[8:]) if stamp else (fields.get("AcquisitionDate"), fields.get("AcquisitionTime"))
    try:
        clock = valuerep.TM(str(time).replace(":", "").split("+")[0].split("-")[0])
        seconds = float(3600 * clock.hour + 60 * clock.minute + clock.second + 1e-6 * clock.microsecond)
    except (ValueError, AttributeError):
        return None
    try:
        return seconds + 86400.0 * int(valuerep.DA(str(date)).toordinal() - 730000)
    except (ValueError, AttributeError):  # anonymised dates are often not dates
        return seconds
