"""Reads a serialised `TFMessage`, many times faster than rclpy builds its objects."""

from struct import Struct
from struct import error as StructError

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_ros.slam.tf_buffer import Link

_PREAMBLE = 4  # names the encoding; fields are aligned from its end
_LAYOUTS = {
    code: (Struct(f"{order}I"), Struct(f"{order}iII"), Struct(f"{order}7d"))
    for code, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


def links_in(message: bytes) -> list[Link]:
    """`message` is plain CDR, as every ROS middleware gives it. A leading slash is dropped."""
    data, at, links = message[_PREAMBLE:], 4, []
    try:
        count, header, transform = _LAYOUTS[message[:2]]
        for _ in range(count.unpack_from(data)[0]):
            seconds, nanoseconds, length = header.unpack_from(data, at)
            at += header.size
            parent = data[at : at + length].strip(b"\0").decode().lstrip("/")
            at = (at + length + 3) & ~3
            (length,) = count.unpack_from(data, at)
            at += count.size
            child = data[at : at + length].strip(b"\0").decode().lstrip("/")
            at = (at + length + 7) & ~7
            values = transform.unpack_from(data, at)
            at += transform.size
            links.append(Link(seconds * NANOSECONDS + nanoseconds, parent, child, values))
    except (KeyError, StructError, UnicodeDecodeError):
        raise InputError("a tf message is ignored: it cannot be read") from None
    return links
