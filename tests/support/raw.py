"""One list of readouts, written as MRD or as twix, for the faults that both formats can have."""

import numpy as np
from support import mrd, twix
from support.scanner import blob, dft, opened

SHAPE = (32, 24)
_TWIX_FLAGS = {19: "NOISEADJSCAN", 20: "PATREFSCAN", 21: "PATREFANDIMASCAN", 22: "REFLECT", 29: "RAWDATACORRECTION"}
_TWIX_FIELDS = {"line": "Lin", "partition": "Par", "slice": "Sli", "phase": "Phs", "repetition": "Rep", "set": "Set"}
_TWIX_FIELDS |= {"contrast": "Eco", "average": "Ave", "ida": "Ida", "clock": "TimeStamp", "trigger": "PMUTimeStamp"}
_MRD_FIELDS = {"line": "kspace_encode_step_1", "partition": "kspace_encode_step_2", "clock": "acquisition_time_stamp"}
_TWIX_MODES = {"": "0x1", "embedded": "0x2", "separate": "0x4"}


def spot(offset=(2, -3), shape=SHAPE, coils=2):
    """(coil, y, x) k-space of a spot on a faint background, so that it peaks at its centre and is nowhere zero."""
    rng = np.random.default_rng(abs(offset[0] * 100 + offset[1]))
    images = blob(shape, offset) * np.arange(1, coils + 1)[:, None, None] + 0.01 * rng.standard_normal((coils, *shape))
    return dft(images).astype(np.complex64)


def lines(kspace, which=None, **fields):
    """Readouts, as dicts of "samples", MRD's "flags" and counters, for some lines of (coil, y, x) k-space."""
    which = range(kspace.shape[1]) if which is None else which
    return [{"samples": kspace[:, line], "line": line} | fields for line in which]


def counted(readouts):
    """As a Pulseq sequence without labels has them."""
    return [one | {"line": number} for number, one in enumerate(readouts)]


class Writer:
    """Writes readouts in one format, under a header for `shape` pixels of 2 mm without oversampling."""

    def __init__(self, format, folder):
        self.format, self._path = format, folder / "scan"

    def __call__(self, readouts, *, shape=SHAPE, mode="", pulseq=False, multiband=1, **options):
        """The opened file."""
        write = self._twix if self.format == "twix" else self._mrd
        write(readouts, shape, mode, "pulseq" if pulseq else "gre", multiband)
        return opened(self._path, conjugate=False, **options)

    def _mrd(self, readouts, shape, mode, name, multiband):
        def row(samples, ida=0, trigger=0, **fields):
            fields |= {"user": (ida, *[0] * 7), "physiology_time_stamp": (trigger, 0, 0)}
            fields["position"] = (0, 0, 8 * fields.get("slice", 0))
            return mrd.readouts(samples[None], **{_MRD_FIELDS.get(key, key): fields[key] for key in fields})

        bands = f"<multiband><multiband_factor>{multiband}</multiband_factor></multiband>"
        xml = mrd.header_xml(
            shape,
            pixel_size=(2, 2),
            vendor="SIEMENS",
            encoding=f"<parallelImaging><calibrationMode>{mode}</calibrationMode>{bands}</parallelImaging>",
            extra=f"<measurementInformation><protocolName>{name}</protocolName></measurementInformation>",
        )
        self._path.write_bytes(mrd.stream_bytes(xml, [row(**one) for one in readouts]))

    def _twix(self, readouts, shape, mode, name, multiband):
        def block(samples, flags=(), **fields):
            named = {_TWIX_FIELDS[key]: int(value) for key, value in fields.items()}
            position = (0, 0, 8 * fields.get("slice", 0))
            return twix.block(samples, flags=[_TWIX_FLAGS[flag] for flag in flags], position=position, **named)

        protocol = twix.protocol_text(
            shape,
            fov=(2.0 * shape[0], 2.0 * shape[1]),
            tSequenceFileName=f'"%CustomerSeq%\\{name}"',
            sPat__ucRefScanMode=_TWIX_MODES[mode],
            sSliceAcceleration__lMultiBandFactor=multiband,
        )
        derived = '<ParamDouble."flReadoutOSFactor"> { <Precision> 6 1.000000 }'
        twix.write_twix(self._path, twix.measurement(protocol, [block(**one) for one in readouts], derived=derived))
