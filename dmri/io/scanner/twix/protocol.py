"""The text header of a Siemens measurement."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.scanner.measurement import SIEMENS, Axis, Encoding, Protocol

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_CALIBRATION_MODES = {2: "embedded", 4: "separate", 8: "separate"} | dict.fromkeys((16, 32, 64), "interleaved")
_RETROSPECTIVE, _NOT_CARDIAC = 8, (0, 1, 16)  # the method of gating, and the signals that are none or the breath
_ADJUSTMENT_DWELLS = {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}  # microseconds, of their noise
_XA_NOISE_DWELL = 5.0
_VERSION = re.compile(r'"SoftwareVersions">\s{0,20}\{\s{0,20}"[^"]{0,40}?(\w{1,10})"')
_FREE_BLOCKS = ("sWipMemBlock", "sWiPMemBlock")  # as VD and VB spell it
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
    r"^(?:(?:sKSpace|sPat|sPhysioImaging|sProtConsistencyInfo|sSliceArray\.asSlice\[0\])\.\w{1,60}"
    r"|(?:sRXSPEC\.alDwellTime|alTR|adFlipAngleDegree)\[0\]|alTE\[[0-9]{1,2}\]|sWi[pP]MemBlock\.(?:alFree\[13\]|tFree)"
    r"|tSequenceFileName|tProtocolName|sAngio\.sFlowArray\.(?:lSize|asElm\[0\]\.nVelocity)|lContrasts"
    r"|sFastImaging\.lEPIFactor|sSliceAcceleration\.lMultiBandFactor)[ \t]{0,60}=[ \t]{0,20}\S{1,200}",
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
        self.name = str(self._protocol.get("tProtocolName", "")).strip('"')
        version = _VERSION.search(buffers.get("Dicom", "") + buffers.get("Meas", ""))
        self.version = version[1] if version else ""  # such as "E11" or "XA30"
        self._sequence = str(self._protocol.get("tSequenceFileName", "")).lower()
        # A Pulseq interpreter may have any name, but keeps that of the file which it plays among its free parameters.
        played = "".join(str(self._value(block, "tFree")) for block in _FREE_BLOCKS)
        self._is_pulseq = "pulseq" in self._sequence or ".seq" in played

    def noise_dwells(self, samples: Array, *, in_scan: bool, is_vd: bool) -> Array | float:
        """Microseconds between the samples of noise readouts, by the rules of the Siemens-to-MRD converter."""
        if self._is_pulseq or not (in_scan or self.name in _ADJUSTMENT_DWELLS):
            return self.dwell
        if self.version.startswith("XA"):
            return _XA_NOISE_DWELL
        if self.name in _ADJUSTMENT_DWELLS:
            return _ADJUSTMENT_DWELLS[self.name]
        # Noise within an imaging scan is read at 130 Hz a pixel, whatever the protocol says.
        return 76800 // np.maximum(samples, 1) / 10 if is_vd else 1e6 / 130 / np.maximum(samples, 1)

    def protocol(self, keep_identifiers: bool) -> Protocol:
        signal, method, phases = (
            self._fact("sPhysioImaging", name) for name in ("lSignal1", "lMethod1", "lRetroGatedImages")
        )
        slices = self._fact("sSliceAcceleration", "lMultiBandFactor")
        if "cmrr_mb" in self._sequence:  # these sequences keep their factor among the free parameters
            slices = max(self._fact(block, "alFree", 13) for block in _FREE_BLOCKS)
        return Protocol(
            encodings=(self._encoding(),),
            conventions=SIEMENS,
            name=self.name,
            frame_times={"phase": self._number("alTR", 0) / 1e6},  # in a cine, TR is the length of a frame
            echo_times=tuple(self._fact("alTE", n) / 1000 for n in range(min(int(self._fact("lContrasts")) or 1, 100))),
            noise_bandwidth=0.793,  # of the receiver's filter, as the Siemens-to-MRD converter states it
            calibration_mode=_CALIBRATION_MODES.get(int(self._fact("sPat", "ucRefScanMode")), ""),
            gated_phases=(int(phases) or None) if method == _RETROSPECTIVE and signal not in _NOT_CARDIAC else None,
            simultaneous_slices=slices > 1,
            pulseq=self._is_pulseq,
            acquisition=self._acquisition(),
            identifiers=self._identifiers() if keep_identifiers else {},
        )

    def _acquisition(self) -> dict[str, Any]:
        stored = self._derived.get("aflMaxwellCoefficients")
        maxwell = stored[:4] if isinstance(stored, list) else []
        usable = len(maxwell) == 4 and any(maxwell) and all(isinstance(c, float) and math.isfinite(c) for c in maxwell)
        encodes_flow = self._fact("sAngio", "sFlowArray", "lSize") > 0
        return {
            "Manufacturer": "SIEMENS",
            "ManufacturerModelName": str(self._derived.get("ManufacturersModelName", "")),
            "MagneticFieldStrength": self._fact("sProtConsistencyInfo", "flNominalB0"),
            "PatientPosition": str(self._derived.get("tPatientPosition", "")),
            "RepetitionTime": self._fact("alTR", 0) / 1000,
            "FlipAngle": self._fact("adFlipAngleDegree", 0),
            "VENC": self._fact("sAngio", "sFlowArray", "asElm", 0, "nVelocity") if encodes_flow else None,
            "MaxwellCoefficients": maxwell if usable else None,
        }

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
            z=axis(
                kspace("lPartitions"), "dThickness", 1 + kspace("dSliceOversamplingForDialog"), kspace("lImagesPerSlab")
            ),
            trajectory=trajectory,
        )

    def _value(self, *keys: str | int) -> object:
        value = self._protocol
        try:
            for key in keys:
                value = value[key]
        except (KeyError, IndexError, TypeError):
            return 0.0  # the scanner leaves out what is zero
        return value

    def _number(self, *keys: str | int) -> float:
        return self._checked(self._value(*keys), ".".join(map(str, keys)))

    def _fact(self, *keys: str | int) -> float:
        """A number that no image depends on: 0 where it is senseless."""
        try:
            return self._number(*keys)
        except InputError:
            return 0.0

    def _derived_number(self, name: str) -> float:
        value = self._derived.get(name)
        return self._checked(value, name) if isinstance(value, int | float) else 0.0

    def _checked(self, value: object, name: str) -> float:
        if not isinstance(value, int | float) or not 0 <= value < 1 << 30:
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
