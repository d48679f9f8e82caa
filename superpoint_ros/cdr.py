"""Serialises messages of poses, many times faster than rclpy builds their objects."""

from struct import pack

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS

_LITTLE_ENDIAN = b"\0\1\0\0"


class CdrWriter:
    """Takes a message's fields in the order of its definition. A publisher takes the `bytes`."""

    def __init__(self) -> None:
        self._data = bytearray()

    def __bytes__(self) -> bytes:
        return _LITTLE_ENDIAN + self._data

    def count(self, items: int) -> "CdrWriter":
        """Begins a sequence."""
        return self._add(4, pack("<I", items))

    def time(self, stamp: int) -> "CdrWriter":
        return self._add(4, pack("<iI", *divmod(stamp, NANOSECONDS)))

    def text(self, text: str) -> "CdrWriter":
        encoded = text.encode() + b"\0"
        return self._add(4, pack("<I", len(encoded)) + encoded)

    def header(self, stamp: int, frame: str) -> "CdrWriter":
        return self.time(stamp).text(frame)

    def doubles(self, *arrays: Array) -> "CdrWriter":
        return self._add(8, b"".join(each.astype("<f8", copy=False).tobytes() for each in arrays))

    def _add(self, alignment: int, data: bytes) -> "CdrWriter":
        self._data += bytes(-len(self._data) % alignment) + data
        return self
