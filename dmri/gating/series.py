"""Where the frames of a gated series lie: frame i of N covers i / N to (i + 1) / N of the beat, or of the scan."""

import numpy as np

from dmri.core.arrays import Array

DEFAULT_PHASES = 20  # about 45 ms each in an adult, which is the usual limit for a cine


def neighbours(places: Array, count: int, cyclic: bool) -> tuple[Array, Array, Array]:
    """For places among `count` frames: the frame before each, the frame after it, and the share of the latter."""
    places = places if cyclic else np.clip(places, 0, count - 1)
    earlier = np.floor(places).astype(int)
    return earlier % count, (earlier + 1) % count, places - earlier


def at_centres(images: Array, count: int, *, cyclic: bool, first: float = 0.5, span: float = 1.0) -> Array:
    """`count` frames that cover `span` of a (frame, y, x) series, whose own frame j lies at j + `first`."""
    places = (np.arange(count) + 0.5) / count * span * len(images) - first
    earlier, later, share = neighbours(places, len(images), cyclic)
    share = share[:, None, None].astype(np.float32)
    return np.asarray((1 - share) * images[earlier] + share * images[later])
