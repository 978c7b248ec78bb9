"""What setup.py and the loader must agree on. setup.py runs this file alone, so it imports nothing of dmri."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
# The same sources are compiled once for each vector width: by name, the floats in a vector and the flags on x86-64.
# Other processors get the portable build alone, which the compiler maps to their own vectors.
BUILDS = {
    "portable": (4, []),
    "avx2": (8, ["-mavx2", "-mfma"]),
    "avx512": (16, ["-mavx512f", "-mavx512dq", "-mfma"]),
}


def source_files() -> list[Path]:
    return sorted(FOLDER.glob("*.[ch]"))


def checksum() -> int:
    """Of the C sources, so that a build of older ones is never called."""
    return zlib.crc32(b"".join(path.read_bytes() for path in source_files()))
