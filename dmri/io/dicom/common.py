"""What reading and writing DICOM share. Importing it needs no extra."""

from pathlib import Path
from typing import Any

from dmri.core.errors import import_extra
from dmri.io.detect import Probe

# Marks the files that dmri wrote. The root 2.25 is for UIDs made from a random UUID.
IMPLEMENTATION_UID = "2.25.258831446468561945228168935446751487265"
# The only fields that pass from an input to an output, and only when the user asks.
IDENTIFIERS = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientAge",
    "PatientSize",
    "PatientWeight",
    "StudyInstanceUID",
    "StudyID",
    "StudyDate",
    "StudyTime",
    "StudyDescription",
    "AccessionNumber",
    "ReferringPhysicianName",
    "InstitutionName",
    "FrameOfReferenceUID",
)


def import_pydicom() -> Any:
    return import_extra("pydicom", "dicom", "DICOM")


def read_start(path: Path) -> bytes:
    """Enough of a file to hold DICOM's preamble and file meta information."""
    with path.open("rb") as file:
        return file.read(512)


def is_dicom(path: Path) -> bool:
    return path.is_file() and read_start(path)[128:132] == b"DICM"


def holds_dicom(probe: Probe) -> bool:
    return probe.path.is_dir() or is_dicom(probe.path)
