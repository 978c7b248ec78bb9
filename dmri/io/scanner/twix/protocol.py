"""The text header of a Siemens measurement."""

import math
import re
import struct
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.io.scanner.measurement import SIEMENS, Axis, Encoding, Protocol

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_SEXES = {1: "F", 2: "M", 3: "O"}
_IDENTIFIERS = {
    "PatientName": "tPatientName",
    "PatientID": "PatientID",
    "PatientBirthDate": "PatientBirthDay",
    "FrameOfReferenceUID": "FrameOfReference",
    "InstitutionName": "InstitutionName",
}
_BUFFER_START = re.compile(rb"(\w{1,32})\0(.{4})", re.DOTALL)
# twixtools grows its lists to any index and is slow on very long words, so it gets only the lines that are needed.
_WANTED_LINE = re.compile(
    r"^(?:sKSpace\.\w{1,60}|sSliceArray\.asSlice\[0\]\.\w{1,60}|sRXSPEC\.alDwellTime\[0\]|alTR\[0\]|tSequenceFileName"
    r"|sFastImaging\.lEPIFactor|sSliceAcceleration\.lMultiBandFactor)[ \t]{0,20}=[ \t]{0,20}\S{1,200}",
    re.MULTILINE,
)


class TwixHeader:
    """The protocol (`MeasYaps`) and the derived parameters (`Meas`), parsed by `twixprot` of twixtools."""

    def __init__(self, content: bytes, twixprot: Any, path: Path) -> None:
        self._path = path
        buffers = _buffers(content)
        if "MeasYaps" not in buffers:
            raise InputError(f"{path}: the Siemens protocol is missing or damaged; copy the file again")
        lines = "".join(f"{line}\n" for line in _WANTED_LINE.findall(buffers["MeasYaps"]))
        self._protocol = twixprot.parse_ascconv(lines)
        self._derived = twixprot.parse_xprot(buffers.get("Meas", ""))
        self.dwell = self._number("sRXSPEC", "alDwellTime", 0) / 1000  # microseconds between samples
        self.is_pulseq = "pulseq" in str(self._protocol.get("tSequenceFileName", "")).lower()
        self.is_multiband = self._number("sSliceAcceleration", "lMultiBandFactor") > 1

    def protocol(self, keep_identifiers: bool) -> Protocol:
        return Protocol(
            encodings=(self._encoding(),),
            conventions=SIEMENS,
            repetition_time=self._number("alTR", 0) / 1e6,
            noise_bandwidth=0.793,  # of the receiver's filter, as the Siemens-to-MRD converter states it
            identifiers=self._identifiers() if keep_identifiers else {},
        )

    def _encoding(self) -> Encoding:
        def axis(size: float, length: str, oversampling: float, recon_size: float) -> Axis:
            fov = self._number("sSliceArray", "asSlice", 0, length)
            return Axis(round(size), fov * oversampling, round(recon_size), fov)

        def kspace(name: str) -> float:
            return self._number("sKSpace", name)

        trajectory = _TRAJECTORIES.get(int(kspace("ucTrajectory")) or 1, "other")
        if trajectory == "cartesian" and self._number("sFastImaging", "lEPIFactor") > 1:
            trajectory = "epi"
        base, readout_factor = kspace("lBaseResolution"), self._derived_number("flReadoutOSFactor") or 2.0
        phase_factor = 1 + (self._derived_number("phaseOversampling") or kspace("dPhaseOversamplingForDialog"))
        return Encoding(
            x=axis(base * readout_factor, "dReadoutFOV", readout_factor, base),
            y=axis(kspace("lPhaseEncodingLines"), "dPhaseFOV", phase_factor, self._derived_number("NImageLins")),
            z=axis(kspace("lPartitions"), "dThickness", 1 + kspace("dSliceOversamplingForDialog"), 0),
            trajectory=trajectory,
        )

    def _number(self, *keys: str | int) -> float:
        value = self._protocol
        try:
            for key in keys:
                value = value[key]
        except (KeyError, IndexError):
            return 0.0  # the scanner leaves out what is zero
        return self._checked(value, ".".join(map(str, keys)))

    def _derived_number(self, name: str) -> float:
        value = self._derived.get(name)
        return self._checked(value, name) if isinstance(value, int | float) else 0.0

    def _checked(self, value: object, name: str) -> float:
        if not isinstance(value, int | float) or not 0 <= value < 1 << 30 or math.isnan(value):
            raise InputError(f"{self._path}: the protocol gives {str(value)[:40]!r} for {name}; copy the file again")
        return float(value)

    def _identifiers(self) -> dict[str, str]:
        found = {"PatientSex": _SEXES.get(int(self._derived_number("lPatientSex")), "")}
        for keyword, name in _IDENTIFIERS.items():
            value = self._derived.get(name, "")
            found[keyword] = f"{value:.0f}" if isinstance(value, float) else str(value).strip()
        if not found["PatientBirthDate"].isdigit():  # anonymisers write letters there
            del found["PatientBirthDate"]
        return {keyword: text for keyword, text in found.items() if text}


def _buffers(content: bytes) -> dict[str, str]:
    """After its length and a count, the header holds named buffers: name, NUL, uint32 length, text."""
    buffers, position = {}, 8
    while start := _BUFFER_START.match(content, position):
        position = start.end() + struct.unpack("<I", start[2])[0]
        buffers[start[1].decode()] = content[start.end() : position].decode("latin-1")
    return buffers
