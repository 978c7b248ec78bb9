"""Where a ParaVision scan lies in the subject: its slices' centres and directions, and its field of view."""

import numpy as np

from dmri.core.arrays import Array
from dmri.io.scanner.bruker.parameters import Parameters
from dmri.io.scanner.measurement import Axis, Encoding

# ParaVision's subject axes point right, to the front and to the head.
_TO_PATIENT = np.diag([-1.0, -1.0, 1.0])
# For each position, DICOM's name and the subject's axes in those of the magnet.
POSITIONS = {
    "Head_Supine": ("HFS", [[-1, 0, 0], [0, 1, 0], [0, 0, -1]]),
    "Head_Prone": ("HFP", [[1, 0, 0], [0, -1, 0], [0, 0, -1]]),
    "Head_Left": ("HFDL", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    "Head_Right": ("HFDR", [[0, -1, 0], [-1, 0, 0], [0, 0, -1]]),
    "Foot_Supine": ("FFS", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "Foot_Prone": ("FFP", [[-1, 0, 0], [0, -1, 0], [0, 0, 1]]),
    "Foot_Left": ("FFDL", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
    "Foot_Right": ("FFDR", [[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
}


def slice_places(parameters: Parameters, order: Array, *, volume: bool) -> tuple[Array, Array]:
    """(slice, 3) centres and (slice, 3, 3) directions of x, y and the normal. `order` lists the slices as acquired."""
    count = len(order)
    stored = parameters.numbers("ACQ_grad_matrix", 0)
    to_patient = _TO_PATIENT
    if "360" in parameters.text("ACQ_sw_version"):  # from then on, the gradients are given in the magnet's axes
        to_patient = _TO_PATIENT @ POSITIONS.get(parameters.text("ACQ_patient_pos"), ("", np.zeros((3, 3))))[1]
    if len(stored) not in (9, 9 * count):
        return np.zeros((count, 3)), np.zeros((count, 3, 3))
    # The gradients are listed in order of acquisition, and the offsets by slice.
    gradients = np.resize(stored, (count, 3, 3))[np.argsort(order)] @ to_patient.T
    offsets = np.column_stack(
        [parameters.numbers(f"ACQ_{axis}_offset", 0, size=count) for axis in ("read", "phase1", "slice")]
    )
    # An inverse Fourier transform gives axes that run against their gradients.
    return np.einsum("sg,sgp->sp", offsets, gradients), gradients * np.array([-1, -1, -1 if volume else 1])[:, None]


def encoding_of(parameters: Parameters, dimensions: int, centres: list[int]) -> Encoding:
    """`centres` are the line and the partition at k = 0."""
    matrix = parameters.numbers("PVM_Matrix", size=dimensions)
    fov = parameters.numbers("PVM_Fov", size=dimensions)
    oversampling = parameters.numbers("PVM_AntiAlias", 1, size=dimensions)
    if "PVM_EncZf" in parameters:
        filling = parameters.numbers("PVM_EncZf", size=dimensions)
    else:
        filling = np.array([parameters.number(f"PVM_EncZf{axis}", 1) for axis in ("Read", "Accel1", "Accel2")])[
            :dimensions
        ]
    for name, values in (
        ("PVM_Matrix", matrix),
        ("PVM_Fov", fov),
        ("PVM_AntiAlias", oversampling),
        ("PVM_EncZf", filling),
    ):
        if values.min() < 1e-3:
            raise parameters.wrong(name)
    axes = [
        Axis(round(size * factor / filled), length * factor, round(size), length, centre)
        for size, length, factor, filled, centre in zip(
            matrix.tolist(), fov.tolist(), oversampling.tolist(), filling.tolist(), [None, *centres], strict=False
        )
    ]
    thickness = max(parameters.number("ACQ_slice_thick", 0), 0)
    x, y, z = axes if dimensions == 3 else (*axes, Axis(1, thickness, 1, thickness))
    return Encoding(x=x, y=y, z=z, trajectory="cartesian")
