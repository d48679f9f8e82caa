"""Reads and writes each frame's messages as bytes. rclpy's objects cost several times as much."""

from collections.abc import Callable
from functools import partial
from struct import error as StructError
from types import SimpleNamespace
from typing import Any

from rclpy.serialization import deserialize_message

from superpoint_core.errors import InputError
from superpoint_core.sources.ros_images import stamp_in
from superpoint_ros.cdr import LITTLE_ENDIAN, CdrReader, CdrWriter
from superpoint_ros.polling import NOT_UTF8

_CODES = {"boolean": "?", "uint8": "B", "uint32": "I", "uint64": "Q", "int64": "q"}
_CODES |= {"float": "f", "double": "d"}
_Field = tuple[Callable[[CdrReader], Any], Callable[[CdrWriter, Any], Any]]


class MessageCodec:
    """For a message whose fields are a header, times, strings, numbers and their sequences."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._fields = {
            name: _field(own) for name, own in kind.get_fields_and_field_types().items()
        }

    def encode(self, **values: Any) -> bytes:
        """Of every field. A header and a time are given as `decode` gives them."""
        message = CdrWriter()
        for name, (_, write) in self._fields.items():
            write(message, values[name])
        return bytes(message)

    def decode(self, data: bytes) -> Any:
        """With the message's attributes. Sequences of numbers are read-only arrays."""
        try:
            if data[:2] != LITTLE_ENDIAN[:2]:
                return deserialize_message(data, self._kind)
            reader = CdrReader(data)
            values = {name: read(reader) for name, (read, _) in self._fields.items()}
            return SimpleNamespace(**values)
        except UnicodeDecodeError:
            raise InputError(NOT_UTF8) from None
        except (StructError, ValueError, RuntimeError):
            raise InputError(f"ignored a {self._kind.__name__} that cannot be read") from None


def _field(kind: str) -> _Field:
    """How to read and to write it."""
    if code := _CODES.get(kind):
        return partial(CdrReader.number, code=code), partial(CdrWriter.number, code=code)
    if code := _CODES.get(kind.removeprefix("sequence<").removesuffix(">")):
        return partial(CdrReader.numbers, code=code), partial(CdrWriter.numbers, code=code)
    return _OTHER_FIELDS[kind]


_OTHER_FIELDS: dict[str, _Field] = {
    "string": (CdrReader.text, CdrWriter.text),
    "sequence<string>": (CdrReader.texts, CdrWriter.texts),
    "builtin_interfaces/Time": (CdrReader.time, lambda to, time: to.time(stamp_in(time))),
    "std_msgs/Header": (
        CdrReader.header,
        lambda to, header: to.header(stamp_in(header.stamp), header.frame_id),
    ),
}
