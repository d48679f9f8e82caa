"""Reads a serialised `sensor_msgs/Imu`, many times faster than rclpy builds its objects."""

from struct import Struct
from struct import error as StructError
from typing import NamedTuple

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS

_PREAMBLE = 4  # names the encoding; fields are aligned from its end
# The orientation is skipped. Of each covariance only the first value counts: -1 marks absence.
_LAYOUTS = {
    code: (Struct(f"{order}iII"), Struct(f"{order}104x4d64x4d64x"))
    for code, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


class Vector3(NamedTuple):
    x: float
    y: float
    z: float


class ImuMessage(NamedTuple):
    stamp: int
    frame_id: str
    angular_velocity: Vector3
    angular_velocity_covariance: tuple[float]
    linear_acceleration: Vector3
    linear_acceleration_covariance: tuple[float]


def decode_imu(message: bytes) -> ImuMessage:
    """`message` is plain CDR, as every ROS middleware gives it. A leading slash is dropped."""
    try:
        header, body = _LAYOUTS[message[:2]]
        seconds, nanoseconds, length = header.unpack_from(message, _PREAMBLE)
        at = _PREAMBLE + header.size
        frame_id = message[at : at + length].strip(b"\0").decode().lstrip("/")
        values = body.unpack_from(message, _PREAMBLE + ((header.size + length + 7) & ~7))
    except (KeyError, StructError, UnicodeDecodeError):
        raise InputError("an IMU message is ignored: it cannot be read") from None
    turn, force = Vector3(*values[:3]), Vector3(*values[4:7])
    stamp = seconds * NANOSECONDS + nanoseconds
    return ImuMessage(stamp, frame_id, turn, values[3:4], force, values[7:])
