"""The XML header of an MRD file. Unknown and missing elements are tolerated, since real files have both."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dmri.core.errors import InputError
from dmri.io.scanner.measurement import SIEMENS, Axis, Conventions, Encoding, Protocol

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
        longs = self._root.findall("userParameters/userParameterLong")
        self.has_pilot_tone = any(
            one.findtext("name", "").strip() == "PilotTone" and self._number(one, "value") == 1 for one in longs
        )

    def protocol(self, keep_identifiers: bool) -> Protocol:
        system = "acquisitionSystemInformation"
        bandwidth = self._number(self._root, f"{system}/relativeReceiverNoiseBandwidth")
        vendor = self._root.findtext(f"{system}/systemVendor", "").strip()
        return Protocol(
            encodings=tuple(self._encoding(element) for element in self._root.findall("encoding")),
            conventions=SIEMENS if "siemens" in vendor.lower() else Conventions(vendor),
            repetition_time=self._number(self._root, "sequenceParameters/TR") / 1000,
            noise_bandwidth=bandwidth if 0.1 < bandwidth <= 1 else 1.0,
            identifiers=self._identifiers() if keep_identifiers else {},
        )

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

        return Encoding(
            x=axis("x", 0),
            y=axis("y", 1),
            z=axis("z", 2),
            trajectory=element.findtext("trajectory", "").strip().lower(),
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
            text = self._root.findtext(name, "").strip()
            if keyword.endswith("Date"):
                text = text[:10].replace("-", "")
            elif keyword.endswith("Time"):
                text = text[:8].replace(":", "")
            if text:
                found[keyword] = text
        return found
