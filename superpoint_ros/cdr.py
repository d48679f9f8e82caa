"""CDR, in which ROS sends a message: its fields in order, each aligned to its own size."""

from collections.abc import Sequence
from struct import Struct, pack
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS

LITTLE_ENDIAN = b"\0\1\0\0"  # comes first; fields are aligned from its end
_NUMBERS = {code: Struct(f"<{code}") for code in "?BiIqQfd"}
_DTYPES = {code: np.dtype(f"<{code}") for code in _NUMBERS}


class Time(NamedTuple):
    sec: int
    nanosec: int

    @classmethod
    def of(cls, stamp: int) -> "Time":
        return cls(*divmod(stamp, NANOSECONDS))


class Header(NamedTuple):
    stamp: Time
    frame_id: str


class CdrWriter:
    """Takes a message's fields in the order of its definition. A publisher takes the `bytes`."""

    def __init__(self) -> None:
        self._parts: list[Any] = [LITTLE_ENDIAN]
        self._size = 0

    def __bytes__(self) -> bytes:
        return b"".join(self._parts)

    def number(self, value: float, code: str) -> "CdrWriter":
        """`code` is its type's, in `struct`."""
        layout = _NUMBERS[code]
        return self._add(layout.size, layout.pack(value))

    def numbers(self, values: Array, code: str) -> "CdrWriter":
        """A sequence. The array must not change until the bytes are taken."""
        values = np.ascontiguousarray(values, _DTYPES[code])
        self.count(values.size)
        return self._add(values.itemsize, values.data.cast("B")) if values.size else self

    def count(self, items: int) -> "CdrWriter":
        """Begins a sequence."""
        return self._add(4, pack("<I", items))

    def time(self, stamp: int) -> "CdrWriter":
        return self._add(4, pack("<iI", *divmod(stamp, NANOSECONDS)))

    def text(self, text: str) -> "CdrWriter":
        encoded = text.encode() + b"\0"
        return self._add(4, pack("<I", len(encoded)) + encoded)

    def texts(self, texts: Sequence[str]) -> "CdrWriter":
        self.count(len(texts))
        for text in texts:
            self.text(text)
        return self

    def header(self, stamp: int, frame: str) -> "CdrWriter":
        return self.time(stamp).text(frame)

    def doubles(self, *arrays: Array) -> "CdrWriter":
        """Fields or arrays of a fixed length."""
        return self._add(8, b"".join([each.astype("<f8", copy=False).tobytes() for each in arrays]))

    def _add(self, alignment: int, data: bytes | memoryview) -> "CdrWriter":
        padding = -self._size % alignment
        self._parts += bytes(padding), data
        self._size += padding + len(data)
        return self


class CdrReader:
    """Of a little-endian message. One that is too short raises `struct.error` or `ValueError`."""

    def __init__(self, message: bytes) -> None:
        self._data, self._at = memoryview(message)[len(LITTLE_ENDIAN) :], 0

    def number(self, code: str) -> Any:
        layout = _NUMBERS[code]
        return layout.unpack_from(self._data, self._take(layout.size, 1))[0]

    def numbers(self, code: str) -> Array:
        count, dtype = self.number("I"), _DTYPES[code]
        return np.frombuffer(self._data, dtype, count, count and self._take(dtype.itemsize, count))

    def text(self) -> str:
        return self.numbers("B").tobytes().partition(b"\0")[0].decode()

    def texts(self) -> list[str]:
        return [self.text() for _ in range(self.number("I"))]

    def time(self) -> Time:
        return Time(self.number("i"), self.number("I"))

    def header(self) -> Header:
        return Header(self.time(), self.text())

    def _take(self, size: int, count: int) -> int:
        start = self._at + -self._at % size
        self._at = start + size * count
        return start
