"""Reads a serialised `sensor_msgs/Imu`, many times faster than rclpy builds its objects."""

from struct import Struct
from struct import error as StructError

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.imu.readings import Vector

_PREAMBLE = 4  # names the encoding; fields are aligned from its end
# The orientation is skipped. Of each covariance only the first value counts: -1 marks absence.
_LAYOUTS = {
    code: (Struct(f"{order}iII"), Struct(f"{order}104x4d64x4d64x"))
    for code, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


def decode_imu(message: bytes) -> tuple[str, int, Vector | None, Vector | None]:
    """Its frame without a leading slash, its stamp, and what `parts_of` would give.

    `message` is plain CDR, as every ROS middleware gives it.
    """
    try:
        header, body = _LAYOUTS[message[:2]]
        seconds, nanoseconds, length = header.unpack_from(message, _PREAMBLE)
        at = _PREAMBLE + header.size
        frame_id = message[at : at + length].strip(b"\0").decode().lstrip("/")
        values = body.unpack_from(message, _PREAMBLE + ((header.size + length + 7) & ~7))
    except (KeyError, StructError, UnicodeDecodeError):
        raise InputError("an IMU message is ignored: it cannot be read") from None
    turn, force = None if values[3] == -1 else values[:3], None if values[7] == -1 else values[4:7]
    return frame_id, seconds * NANOSECONDS + nanoseconds, turn, force
