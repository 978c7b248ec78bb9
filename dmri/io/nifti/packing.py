"""Writing gzip on every core. One thread would take longer over a study's images than over solving a slice."""

import io
import struct
import zlib
from typing import Any, BinaryIO

from dmri.core.parallel import map_tiles

_PIECE_BYTES = 1 << 20
_PIECES_AT_ONCE = 32
_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # deflate, with no name and no time, so equal images give equal files


class GzipWriter(io.RawIOBase):
    """Writes one gzip member to `file`, as pieces that are deflated apart. Call `finish` after the last write."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._waiting, self._size, self._checksum = file, bytearray(), 0, 0
        file.write(_HEADER)

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        self._waiting += content
        self._size += len(content)
        if len(self._waiting) >= _PIECES_AT_ONCE * _PIECE_BYTES:
            self._drain()
        return len(content)

    def tell(self) -> int:
        return self._size

    def seek(self, offset: int, whence: int = 0) -> int:
        if (offset, whence) != (self._size, 0):
            raise io.UnsupportedOperation("a gzip stream is written in order")
        return offset

    def finish(self) -> None:
        self._drain()
        last_block = zlib.compressobj(wbits=-zlib.MAX_WBITS).flush()
        self._file.write(last_block + struct.pack("<II", self._checksum, self._size % (1 << 32)))

    def _drain(self) -> None:
        content, self._waiting = memoryview(self._waiting), bytearray()
        pieces = [content[start : start + _PIECE_BYTES] for start in range(0, len(content), _PIECE_BYTES)]
        self._file.writelines(map_tiles(_deflated, pieces))
        self._checksum = zlib.crc32(content, self._checksum)


def _deflated(piece: memoryview) -> bytes:
    """Floats of an image repeat only as runs of zeros, so a search for other matches would gain nothing."""
    packer = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    return packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH)  # which ends on a byte, so pieces can be joined
