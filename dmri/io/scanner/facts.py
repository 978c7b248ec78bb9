"""How a series was acquired, as far as its header can be believed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import warn
from dmri.io.scanner.measurement import Protocol

# In ms, degrees and tesla. Beyond these, a header has another unit.
_USUAL = {
    "RepetitionTime": (0.2, 6e5),
    "EchoTime": (0.004, 2e3),
    "FlipAngle": (0.01, 720),
    "MagneticFieldStrength": (1e-6, 30),
}
_SET_BY_PULSEQ = ("RepetitionTime", "EchoTime", "EchoTimes", "FlipAngle")  # in its own file, and not in the protocol
_WORDING = {
    "Manufacturer": "{}",
    "ManufacturerModelName": "{}",
    "MagneticFieldStrength": "{:.3g} T",
    "PatientPosition": "{}",
    "RepetitionTime": "TR {:.4g} ms",
    "EchoTime": "TE {:.4g} ms",
    "FlipAngle": "flip angle {:.4g} degrees",
    "VENC": "VENC {:.4g} cm/s",
}


def acquisition_of(protocol: Protocol, contrasts: Array) -> dict[str, Any]:
    """The `acquisition` of a series whose readouts have these `contrasts`."""
    facts, times = dict(protocol.acquisition), protocol.echo_times
    if not np.ptp(contrasts) and contrasts[0] < len(times):
        facts["EchoTime"] = times[contrasts[0]]
    if len(times) > 1 and all(_USUAL["EchoTime"][0] <= time <= _USUAL["EchoTime"][1] for time in times):
        facts["EchoTimes"] = list(times)
    facts = {name: value for name, value in facts.items() if value and not (protocol.pulseq and name in _SET_BY_PULSEQ)}
    for name, (least, most) in _USUAL.items():
        if not least <= facts.get(name, least) <= most:
            found = f"{name} as {facts.pop(name):.4g}"
            warn("implausible-fact", f"the header gives {found}, which no scan has; it is left out")
    return facts


def in_words(acquisition: Mapping[str, Any]) -> str:
    words = ", ".join(form.format(acquisition[name]) for name, form in _WORDING.items() if name in acquisition)
    return "".join(filter(str.isprintable, words))
