"""Between the core's results and frames, and ROS messages."""

from array import array
from typing import Any

import cv2
import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point32
from sensor_msgs.msg import CameraInfo, ChannelFloat32, CompressedImage, Image, Imu, PointCloud
from std_msgs.msg import Header

from superpoint_core.arrays import Array
from superpoint_core.exports.messages import (
    features_fields,
    matches_fields,
)
from superpoint_core.exports.vins import VinsCloud
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size
from superpoint_core.grey import single_channel
from superpoint_core.imu import ImuSamples
from superpoint_ros import cdr
from superpoint_ros.message_codec import MessageCodec
from superpoint_ros.msg import Features, Matches

_FEATURES, _MATCHES = MessageCodec(Features), MessageCodec(Matches)
_ENCODINGS = {"uint8": "mono8", "uint16": "mono16", "float32": "32FC1"}


def _field(values: Array) -> Any:
    """rclpy takes an `array.array` whole, but checks any other sequence item by item."""
    return array(values.dtype.char, values.tobytes())


def time_message(stamp: int) -> Time:
    return Time(sec=stamp // NANOSECONDS, nanosec=stamp % NANOSECONDS)


def header_message(stamp: int, frame_id: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame_id)


def serialised_features(result: Result) -> bytes:
    return _FEATURES.encode(header=_header_of(result), **features_fields(result))


def serialised_matches(result: Result) -> bytes:
    previous = cdr.Time.of(result.previous_stamp)
    return _MATCHES.encode(
        header=_header_of(result), previous_stamp=previous, **matches_fields(result)
    )


def _header_of(result: Result) -> cdr.Header:
    return cdr.Header(cdr.Time.of(result.stamp), result.frame_id)


def vins_message(cloud: VinsCloud, header: Header) -> PointCloud:
    points = [Point32(x=x, y=y, z=1.0) for x, y in cloud.points.tolist()]
    channels = [ChannelFloat32(name=k, values=_field(v)) for k, v in cloud.channels.items()]
    return PointCloud(header=header, points=points, channels=channels)


def image_message(pixels: Array, header: Header, encoding: str = "") -> Image:
    return Image(
        header=header,
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding=encoding or _ENCODINGS[pixels.dtype.name],
        step=pixels[0].nbytes,
        data=array("B", pixels.tobytes()),
    )


def camera_image_message(
    pixels: Array, header: Header, codec: str | None
) -> Image | CompressedImage:
    grey = single_channel(pixels)
    if codec is None:
        return image_message(grey, header)
    codec = codec if grey.dtype == np.uint8 else "png"  # JPEG has no 16 bits
    name = _ENCODINGS[grey.dtype.name]
    data = _field(cv2.imencode(f".{codec}", grey)[1])
    return CompressedImage(header=header, format=f"{name}; {codec} compressed {name}", data=data)


def imu_messages(samples: ImuSamples, frame_id: str, frame_from_imu: Array) -> list[Imu]:
    """`frame_from_imu` is a rotation. The orientation is marked as absent."""
    values = (each @ frame_from_imu.T for each in (samples.angular_velocity, samples.acceleration))
    messages = []
    for stamp, row in zip(samples.stamps.tolist(), np.hstack(list(values)).tolist(), strict=True):
        message = Imu(header=header_message(stamp, frame_id))
        w, a = message.angular_velocity, message.linear_acceleration
        w.x, w.y, w.z, a.x, a.y, a.z = row
        message.orientation_covariance[0] = -1
        messages.append(message)
    return messages


def camera_info_message(camera: Camera, size: Size, header: Header) -> CameraInfo:
    width, height = camera.size if all(camera.size) else size
    return CameraInfo(
        header=header,
        width=width,
        height=height,
        distortion_model=camera.model,
        d=camera.d,
        k=camera.k,
        r=camera.r,
        p=camera.p,
    )
