"""The facts of an acquisition that DICOM files and NIfTI sidecars carry, with their names and units in each."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

# Description.acquisition has DICOM's keywords and units. The sidecar has those of BIDS, as dcm2niix writes them.
_NUMBERS = ("RepetitionTime", "EchoTime", "FlipAngle", "MagneticFieldStrength")
_TEXTS = ("PatientPosition", "Manufacturer", "ManufacturerModelName")
FACTS = (*_NUMBERS, *_TEXTS)
_SIDECAR_KEYS = {"ManufacturerModelName": "ManufacturersModelName"}
_SECONDS_IN_SIDECAR = ("RepetitionTime", "EchoTime")


def known_facts(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of FACTS that have a usable value: a positive number, or text."""
    facts: dict[str, Any] = {}
    for keyword in FACTS:
        value = values.get(keyword)
        if keyword in _TEXTS and isinstance(value, str) and value.strip():
            facts[keyword] = value.strip()
        elif keyword in _NUMBERS and isinstance(value, Real) and 0 < float(value) < math.inf:
            facts[keyword] = float(value)
    return facts


def to_sidecar(acquisition: Mapping[str, Any]) -> dict[str, Any]:
    facts = _times_scaled(known_facts(acquisition), 1e-3)
    return {_SIDECAR_KEYS.get(keyword, keyword): value for keyword, value in facts.items()}


def from_sidecar(sidecar: Mapping[str, Any]) -> dict[str, Any]:
    """BIDS keeps RepetitionTime for the time between volumes where it gives the sequence's own under another key."""
    values = {keyword: sidecar.get(_SIDECAR_KEYS.get(keyword, keyword)) for keyword in FACTS}
    values["RepetitionTime"] = sidecar.get("RepetitionTimeExcitation", values["RepetitionTime"])
    return _times_scaled(known_facts(values), 1e3)


def _times_scaled(facts: dict[str, Any], factor: float) -> dict[str, Any]:
    return facts | {key: float(f"{facts[key] * factor:.9g}") for key in _SECONDS_IN_SIDECAR if key in facts}
