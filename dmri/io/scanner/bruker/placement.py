"""Where a ParaVision scan lies in the subject: its slices' centres and directions, and its field of view."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import note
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


def slice_places(parameters: Parameters, order: Array) -> tuple[Array, Array]:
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
    # The image's x and y run against their gradients. Its z runs along the normal, as methods step that gradient down.
    return np.einsum("sg,sgp->sp", offsets, gradients), gradients * np.array([-1, -1, 1])[:, None]


def centring_shifts(parameters: Parameters, encoding: Encoding, slices: int) -> Array | None:
    """(slice, y and z) fields of view by which to move the images. The receiver centres them along x only."""
    volume = encoding.z.size > 1
    offsets = [parameters.numbers(f"ACQ_{axis}_offset", 0, size=slices) for axis in ("phase1", "slice")]
    shifts = np.column_stack(
        [offsets[0] / encoding.y.fov, -offsets[1] / encoding.z.fov if volume else np.zeros(slices)]
    )
    rotations, axes = parameters.numbers("RECO_rotate", 0), 3 if volume else 2
    if not len(rotations) % axes:
        for axis, rotation in enumerate(rotations.reshape(axes, -1)[1:]):
            if np.allclose(rotation, 0.5):  # the scanner's own reconstruction does not move the images either
                shifts[:, axis] = 0
    if not shifts.any():
        return None
    note("bruker-offset", "the field of view is off the isocentre, so the images are moved to its centre")
    return shifts


def encoding_of(parameters: Parameters, centre_line: int, centre_partition: int) -> Encoding:
    dimensions = parameters.count("ACQ_dim")

    def positive(name: str, default: float | None = None) -> list[float]:
        values = parameters.numbers(name, default, size=dimensions)
        if values.min() < 1e-3:
            raise parameters.wrong(name)
        return list(values.tolist())

    matrix, fov, oversampling = positive("PVM_Matrix"), positive("PVM_Fov"), positive("PVM_AntiAlias", 1)
    older_filling = [positive(f"PVM_EncZf{axis}", 1)[0] for axis in ("Read", "Accel1", "Accel2")]
    filling = positive("PVM_EncZf") if "PVM_EncZf" in parameters else older_filling
    axes = []
    for axis, centre in enumerate((None, centre_line, centre_partition)[:dimensions]):
        size = round(matrix[axis] * oversampling[axis] / filling[axis])
        size += size % 2 if filling[axis] > 1 else 0
        axes.append(Axis(size, fov[axis] * oversampling[axis], round(matrix[axis]), fov[axis], centre))
    thickness = max(parameters.number("ACQ_slice_thick", 0), 0)
    x, y, z = axes if dimensions == 3 else (*axes, Axis(1, thickness, 1, thickness))
    return Encoding(x=x, y=y, z=z, trajectory="cartesian")
