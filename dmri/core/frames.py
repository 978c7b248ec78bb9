"""Named axes of the frames. A series of several axes is flattened in C order, one Casorati column a frame."""

from typing import NamedTuple


class FrameAxis(NamedTuple):
    """One way in which frames differ.

    Attributes:
        name: "time", "heartbeat", "breath", or a scanner's counter such as "set" or "contrast".
        size: how many steps it has.
        cyclic: whether its last step leads on to its first, as in a gated heartbeat.
    """

    name: str
    size: int
    cyclic: bool = False
