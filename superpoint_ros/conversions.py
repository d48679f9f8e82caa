"""Between the core's results and frames, and ROS messages."""

from array import array
from typing import Any

import cv2
import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point32
from sensor_msgs.msg import CameraInfo, ChannelFloat32, CompressedImage, Image, PointCloud
from std_msgs.msg import Header

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.exports.messages import (
    ARRAY_TYPES,
    FEATURES_TYPE,
    features_fields,
    matches_fields,
)
from superpoint_core.exports.vins import VinsCloud
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend import features as core
from superpoint_core.frontend.pipeline import Result
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size
from superpoint_core.grey import single_channel
from superpoint_ros.msg import Features, Matches

_TYPE_CODES = {"float32": "f", "float64": "d", "uint8": "B", "uint32": "I", "int64": "q"}
_ENCODINGS = {"uint8": "mono8", "uint16": "mono16", "float32": "32FC1"}


def _field(value: Any) -> Any:
    """rclpy takes an `array.array` whole, but checks any other sequence item by item."""
    if isinstance(value, np.ndarray):
        return array(_TYPE_CODES[value.dtype.name], value.tobytes())
    return value


def time_message(stamp: int) -> Time:
    return Time(sec=stamp // NANOSECONDS, nanosec=stamp % NANOSECONDS)


def header_message(stamp: int, frame_id: str) -> Header:
    return Header(stamp=time_message(stamp), frame_id=frame_id)


def features_message(result: Result, header: Header) -> Features:
    return Features(header=header, **{k: _field(v) for k, v in features_fields(result).items()})


def features_from(message: Any) -> core.Features:
    count = len(message.scores)
    widths = {"descriptors": message.descriptor_size, "binary_descriptors": 32}
    widths |= dict.fromkeys(("keypoints", "undistorted_keypoints", "right_keypoints"), 2)
    arrays: dict[str, Any] = {}
    for name, kind in ARRAY_TYPES[FEATURES_TYPE].items():
        values, width = np.array(getattr(message, name), kind), widths.get(name, 1)
        whole = 4 if name == "intrinsics" else count * width
        optional = name not in ("keypoints", "binary_descriptors", "descriptors") and not (
            name == "undistorted_keypoints" and len(message.intrinsics)
        )
        if len(values) != whole and (len(values) or not optional):
            raise InputError(f"Features.{name} holds {len(values)} values, not {whole}")
        rows = len(values) // width if width else count
        arrays[name] = values.reshape(rows, width) if name in widths else values
    return core.Features(
        image_size=(message.width, message.height),
        weights_id=message.weights_id,
        scale_factor=message.scale_factor,
        baseline=message.baseline,
        **arrays,
    )


def matches_message(result: Result, header: Header) -> Matches:
    fields = {name: _field(value) for name, value in matches_fields(result).items()}
    return Matches(header=header, previous_stamp=time_message(result.previous_stamp), **fields)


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
