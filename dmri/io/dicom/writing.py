"""A DICOM MR series: one file for each slice and frame."""

import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import warn
from dmri.io.dicom.common import IDENTIFIERS, IMPLEMENTATION_UID, import_pydicom, read_start
from dmri.io.images.acquisition import known_facts
from dmri.io.images.display import default_window, describe_source
from dmri.io.images.parts import UNITS
from dmri.io.images.stacks import find_stacks, first_pixels
from dmri.recon.velocity import SIGN
from dmri.records import Series
from dmri.version import __version__

_LARGEST_STORED = 32767  # also fits the signed 16 bits that some programs convert to
_IMAGE_TYPES = {"phase": "PHASE MAP", "velocity": "VELOCITY MAP"}
_UNIT_CODES = {"phase": ("rad", "radian"), "velocity": ("cm/s", "centimeter per second")}
_FILE_NAME = re.compile(r"slice\d+_frame\d+\.dcm")
# The standard wants these present, and lets them be empty.
_UNKNOWN_FIELDS = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "Laterality"),
    *("StudyID", "StudyDate", "StudyTime", "AccessionNumber", "ReferringPhysicianName", "Manufacturer"),
    *("PositionReferenceIndicator", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength"),
)


def check_dicom_folder(path: Path) -> None:
    """Refuse if pydicom is missing, or if replacing the folder would remove anything that dmri did not write."""
    import_pydicom()
    for file in sorted(path.iterdir()) if path.is_dir() else ():
        if not (_FILE_NAME.fullmatch(file.name) and file.is_file() and IMPLEMENTATION_UID.encode() in read_start(file)):
            raise InputError(
                f"{path} holds {file.name}, which dmri did not write and will not remove; "
                "move it away, or choose another name"
            )


def write_dicom(path: Path, series: Series, *, part: str, window: tuple[float, float] | None = None) -> None:
    """Write real images into a new folder, with one intensity scale and one window for all of them."""
    pydicom = import_pydicom()
    low, high = default_window(series.images, part) if part in UNITS else (0.0, float(series.images.max()) or 1.0)
    slope = (high - low) / _LARGEST_STORED
    dataset = _series_dataset(series, part)
    _set_intensity(dataset, slope, low, window or default_window(series.images, part), part)
    corners, directions = first_pixels(series.geometry, series.slice_count, series.images.shape[-2:])
    if len(corners) > 1 and len(stacks := find_stacks(corners, directions)) == 1:
        spacing = np.linalg.norm(corners[stacks[0][-1]] - corners[stacks[0][0]]) / (len(corners) - 1)
        dataset.SpacingBetweenSlices = _decimal(spacing)
    path.mkdir()
    slice_digits, frame_digits = (max(3, len(str(count))) for count in (series.slice_count, series.frame_count))
    for index, frames in enumerate(series.slices):
        _set_position(dataset, corners[index], directions[index])
        for frame, image in enumerate(frames):
            dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = pydicom.uid.generate_uid(None)
            dataset.InstanceNumber = index * series.frame_count + frame + 1
            dataset.TemporalPositionIdentifier = frame + 1
            if series.geometry.frame_interval is not None:
                dataset.TriggerTime = _decimal(1000 * series.geometry.frame_interval * frame)
            dataset.PixelData = np.rint((image.astype(float) - low) / slope).astype("<u2").tobytes()
            name = f"slice{index + 1:0{slice_digits}}_frame{frame + 1:0{frame_digits}}.dcm"
            dataset.save_as(path / name, enforce_file_format=True)


def _series_dataset(series: Series, part: str) -> Any:
    """The fields that every file of the series shares."""
    pydicom = import_pydicom()
    geometry, now = series.geometry, datetime.now()
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.file_meta.ImplementationClassUID = IMPLEMENTATION_UID
    dataset.file_meta.ImplementationVersionName = "DMRI"
    dataset.update(dict.fromkeys(_UNKNOWN_FIELDS))
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, keyword, pydicom.uid.generate_uid(None))
    fields = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": pydicom.uid.MRImageStorage,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", _IMAGE_TYPES.get(part, "OTHER")],
        "DerivationDescription": "Written by dmri. For research, not for diagnosis.",
        "SeriesDescription": f"dmri {part}",
        "SeriesNumber": 1001,  # after the scanner's own, if it joins their study
        "ImageComments": describe_source(geometry),
        "SoftwareVersions": f"dmri {__version__}",
        "ContentDate": now.strftime("%Y%m%d"),
        "ContentTime": now.strftime("%H%M%S"),
        "ScanningSequence": "RM",
        "SequenceVariant": "NONE",
        "ScanOptions": None,
        "NumberOfTemporalPositions": series.frame_count,
        "CardiacNumberOfImages": series.frame_count,
        "SliceThickness": _decimal(geometry.thickness),
        "PixelSpacing": [_decimal(size) for size in geometry.pixel_size],
        "Rows": series.images.shape[-2],
        "Columns": series.images.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
    }
    dataset.update(fields)
    if geometry.frame_interval is not None:
        dataset.ScanOptions = "CG"  # the standard allows TriggerTime, by which viewers sort a cine, only with gating
        dataset.TemporalResolution = _decimal(1000 * geometry.frame_interval)
    identifiers = {keyword: text for keyword, text in series.identifiers.items() if keyword in IDENTIFIERS}
    _set_given(dataset, identifiers | known_facts(series.acquisition))
    return dataset


def _set_given(dataset: Any, fields: Mapping[str, object]) -> None:
    """Fields that came from the input, which may hold anything."""
    invalid = []
    for keyword, value in fields.items():
        if value:
            try:
                dataset.add(_element(keyword, str(value)))
            except (ValueError, OverflowError):
                invalid.append(keyword)
    if invalid:
        warn("invalid-fields", f"not valid in DICOM, and so left out: {', '.join(invalid)}")


def _element(keyword: str, text: str) -> Any:
    """The element that holds `text` as one value; ValueError if DICOM does not allow it there."""
    pydicom = import_pydicom()
    kind = pydicom.datadict.dictionary_VR(keyword)
    text = re.sub(r"[\\\x00-\x1f\x7f]", " ", text)  # a backslash would start a second value
    if kind in ("DA", "TM"):
        text = re.sub("[-:]", "", text)
    if kind == "DS":
        text = _decimal(float(text))
    if (keyword == "PatientSex" and text not in ("M", "F", "O")) or len(text.encode()) > 64:
        raise ValueError(keyword)
    return pydicom.DataElement(keyword, kind, text, validation_mode=pydicom.config.RAISE)


def _set_intensity(dataset: Any, slope: float, intercept: float, window: tuple[float, float], part: str) -> None:
    """The window is in stored values, and the way back to the input's scale is a real-world mapping.

    RescaleSlope is no part of an MR image, and would make the window narrower than the least allowed, 1.
    """
    pydicom = import_pydicom()
    low, high = ((value - intercept) / slope for value in window)
    dataset.WindowCenter, dataset.WindowWidth = round((low + high) / 2), max(round(high - low), 1)
    unit = pydicom.Dataset()
    unit.CodingSchemeDesignator = "UCUM"
    unit.CodeValue, unit.CodeMeaning = _UNIT_CODES.get(part, ("[arb'U]", "arbitrary unit"))
    mapping = pydicom.Dataset()
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", _LARGEST_STORED)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, intercept
    mapping.LUTLabel, mapping.LUTExplanation = part.upper(), f"{part} as reconstructed"
    mapping.MeasurementUnitsCodeSequence = [unit]
    dataset.RealWorldValueMappingSequence = [mapping]
    if part == "velocity":  # flow programs look only here, and its window is wide enough
        dataset.RescaleSlope, dataset.RescaleIntercept = _decimal(slope), _decimal(intercept)
        dataset.RescaleType, dataset.WindowCenter, dataset.WindowWidth = "cm/s", 0, max(round(2 * window[1]), 1)
        dataset.DerivationDescription += f" Velocity is in cm/s, {SIGN}."


def _set_position(dataset: Any, corner: Array, directions: Array) -> None:
    dataset.ImagePositionPatient = [_decimal(value) for value in corner]
    dataset.ImageOrientationPatient = [_decimal(value) for value in directions[:2].ravel()]
    dataset.SliceLocation = _decimal(corner @ np.cross(directions[0], directions[1]))


def _decimal(value: Any) -> str:
    """A decimal string within DICOM's 16 characters."""
    return f"{round(float(value), 9) + 0.0:.9g}"
