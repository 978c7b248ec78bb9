"""The XML header of an MRD file. Unknown and missing elements are tolerated, since real files have both."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dmri.core.errors import InputError
from dmri.io.scanner.measurement import SIEMENS, Axis, Conventions, Encoding, Protocol

LONGEST_XML = 1 << 26
_SYSTEM = "acquisitionSystemInformation"
_IDENTIFIERS = {
    "PatientName": "subjectInformation/patientName",
    "PatientID": "subjectInformation/patientID",
    "PatientBirthDate": "subjectInformation/patientBirthdate",
    "PatientSex": "subjectInformation/patientGender",
    "PatientWeight": "subjectInformation/patientWeight_kg",
    "StudyDate": "studyInformation/studyDate",
    "StudyTime": "studyInformation/studyTime",
    "StudyID": "studyInformation/studyID",
    "StudyDescription": "studyInformation/studyDescription",
    "StudyInstanceUID": "studyInformation/studyInstanceUID",
    "AccessionNumber": "studyInformation/accessionNumber",
    "ReferringPhysicianName": "studyInformation/referringPhysicianName",
    "FrameOfReferenceUID": "measurementInformation/frameOfReferenceUID",
    "InstitutionName": "acquisitionSystemInformation/institutionName",
}


class Header:
    """A parsed header. Element paths are written without namespaces."""

    def __init__(self, xml: bytes, path: Path) -> None:
        self._path = path
        self._root = self._parse(xml)
        self._user = {one.findtext("name", "").strip(): one for one in self._root.findall("userParameters/*")}

    def protocol(self, keep_identifiers: bool) -> Protocol:
        root = self._root
        bandwidth = self._number(root, f"{_SYSTEM}/relativeReceiverNoiseBandwidth")
        vendor = self._text(f"{_SYSTEM}/systemVendor")
        conventions = SIEMENS if "siemens" in vendor.lower() else Conventions(vendor)
        name = self._text("measurementInformation/protocolName")
        sequence = self._text("measurementInformation/sequenceName") + self._text("sequenceParameters/sequence_type")
        slices = max(_fact(root.find(".//multiband/multiband_factor")), self._user_value("MultiBandFactor"))
        return Protocol(
            encodings=tuple(self._encoding(element) for element in root.findall("encoding")),
            conventions=conventions,
            name=name,
            # In a Siemens cine, TR is the length of a frame.
            frame_times={"phase": self._number(root, "sequenceParameters/TR") / 1000} if conventions is SIEMENS else {},
            echo_times=tuple(map(_fact, root.findall("sequenceParameters/TE"))),
            noise_bandwidth=bandwidth if 0.1 < bandwidth <= 1 else 1.0,
            calibration_mode=self._text("encoding/parallelImaging/calibrationMode").lower(),
            gated_phases=max(int(self._user_value("RetroGatedImages")), 0) or None,
            simultaneous_slices=slices > 1,
            pilot_tone=self._user_value("PilotTone") == 1,
            noise_elsewhere=any((one.text or "").strip() == "Noise" for one in root.iter("dependencyType")),
            pulseq="pulseq" in (name + sequence).lower(),
            acquisition=self._acquisition(),
            identifiers=self._identifiers() if keep_identifiers else {},
        )

    def _acquisition(self) -> dict[str, Any]:
        maxwell = [self._user_value(f"MaxwellCoefficient_{number}") for number in range(4)]
        return {
            "Manufacturer": self._text(f"{_SYSTEM}/systemVendor"),
            "ManufacturerModelName": self._text(f"{_SYSTEM}/systemModel"),
            "MagneticFieldStrength": _fact(self._root.find(f"{_SYSTEM}/systemFieldStrength_T")),
            "PatientPosition": self._text("measurementInformation/patientPosition"),
            "RepetitionTime": _fact(self._root.find("sequenceParameters/TR")),
            "FlipAngle": _fact(self._root.find("sequenceParameters/flipAngle_deg")),
            "VENC": self._user_value("VENC_0") or self._user_value("VENC"),
            "MaxwellCoefficients": maxwell if any(maxwell) else None,
        }

    def _text(self, name: str) -> str:
        return self._root.findtext(name, "").strip()

    def _user_value(self, name: str) -> float:
        return _fact(self._user[name].find("value")) if name in self._user else 0.0

    def _parse(self, xml: bytes) -> Element:
        def refuse_document_type(*_: object) -> None:
            raise InputError(f"{self._path}: the XML header has a DOCTYPE, and dmri expands no entities; remove it")

        try:
            text = xml.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = xml.decode("latin-1")  # as scanners write accented names, whatever they declare
        builder, parser = TreeBuilder(), expat.ParserCreate()
        parser.StartDoctypeDeclHandler = refuse_document_type
        parser.StartElementHandler = lambda tag, _: builder.start(tag.rpartition(":")[2], {})
        parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
        parser.CharacterDataHandler = builder.data
        try:
            parser.Parse(text.strip("\0 \t\r\n"), True)
        except expat.ExpatError as error:
            raise InputError(f"{self._path}: the XML header is damaged ({error}); convert the file again") from error
        return builder.close()

    def _encoding(self, element: Element) -> Encoding:
        def axis(name: str, step: int) -> Axis:
            centre = f"encodingLimits/kspace_encoding_step_{step}/center"
            return Axis(
                size=int(self._number(element, f"encodedSpace/matrixSize/{name}")),
                fov=self._number(element, f"encodedSpace/fieldOfView_mm/{name}"),
                recon_size=int(self._number(element, f"reconSpace/matrixSize/{name}")),
                recon_fov=self._number(element, f"reconSpace/fieldOfView_mm/{name}"),
                centre=int(self._number(element, centre)) if element.findtext(centre, "").strip() else None,
            )

        trajectory = element.findtext("trajectory", "").strip().lower()
        # The Siemens converter calls EPI Cartesian, and names it only in the description.
        described = [element.findtext("trajectoryDescription/identifier", ""), self._text(".//sequence_type")]
        is_epi = trajectory in ("cartesian", "other", "") and any(re.search(r"EPI|\bepi", text) for text in described)
        return Encoding(
            x=axis("x", 0),
            y=axis("y", 1),
            z=axis("z", 2),
            trajectory="epi" if is_epi else trajectory,
            declared={
                name: int(self._number(element, f"encodingLimits/{name}/maximum")) + 1
                for name in ("phase", "repetition")
            },
        )

    def _number(self, element: Element, name: str) -> float:
        """0 where the element is missing or empty, or is the NaN that converters write for a missing value."""
        text = element.findtext(name, "").strip()
        try:
            value = float(text or 0)
        except ValueError:
            value = math.inf
        if abs(value) >= 1 << 30 or (value < 0 and not name.endswith("center")):
            raise InputError(f"{self._path}: the XML header gives {text[:40]!r} for {name}; correct the header")
        return 0.0 if math.isnan(value) else value

    def _identifiers(self) -> dict[str, str]:
        found = {}
        for keyword, name in _IDENTIFIERS.items():
            text = self._text(name)
            if keyword.endswith("Date"):
                text = text[:10].replace("-", "")
            elif keyword.endswith("Time"):
                text = text[:8].replace(":", "")
            if text:
                found[keyword] = text
        return found


def _fact(element: Element | None) -> float:
    """A number that no image depends on: 0 where it is missing or senseless."""
    try:
        value = float("" if element is None else element.text or "")
    except ValueError:
        return 0.0
    return value if abs(value) < 1 << 30 else 0.0
