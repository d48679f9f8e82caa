"""ROS image and CameraInfo messages to arrays and cameras, for bags and the node alike.

Messages are read by attribute, so rclpy's and rosbags' classes both serve.
"""

import re
import struct
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import resizing, translation
from superpoint_core.limits import check_image_size
from superpoint_core.sources.image_files import decode_image_file
from superpoint_core.sources.transports import decode_rvl, unpack_zstd
from superpoint_core.sources.video_topics import video_codec

# OpenCV names a mosaic after its second row and column, ROS after its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
_COLOUR = {
    "rgb": cv2.COLOR_RGB2GRAY,
    "bgr": cv2.COLOR_BGR2GRAY,
    "rgba": cv2.COLOR_RGBA2GRAY,
    "bgra": cv2.COLOR_BGRA2GRAY,
}
_LUMA_BYTE = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0, "yuy2": 0}
_LUMA_PLANE_FIRST = ("nv12", "nv21", "nv24")
_REALSENSE_NAMES = {"y8": "mono8", "y16": "mono16", "z16": "mono16"}
_DEPTH_HEADER = struct.Struct("<iff")


class UnknownEncodingError(InputError):
    pass


def stamp_of(message: Any) -> int:
    return stamp_in(message.header.stamp)


def stamp_in(time: Any) -> int:
    return int(time.sec) * NANOSECONDS + int(time.nanosec)


def decode_image(message: Any) -> Array:
    """One channel at the message's own depth, from an Image or a CompressedImage."""
    if hasattr(message, "format"):
        return _decode_compressed(message.format.lower(), memoryview(message.data))
    encoding = message.encoding.strip().lower()
    encoding = _REALSENSE_NAMES.get(encoding, encoding)
    if encoding in _LUMA_BYTE:
        return np.ascontiguousarray(_pixels(message, "u1", 2)[:, :, _LUMA_BYTE[encoding]])
    if encoding in _LUMA_PLANE_FIRST:
        return _pixels(message, "u1", 1, planar=True)[:, :, 0]
    if found := re.fullmatch(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)", encoding):
        layout = found[1]
        channels = len(layout) if layout in _COLOUR else 1
        return _to_one_channel(_pixels(message, f"u{int(found[2]) // 8}", channels), layout)
    if found := re.fullmatch(r"(8u|16u|32f|64f)c([134])", encoding):
        dtype = f"{found[1][-1]}{int(found[1][:-1]) // 8}"
        pixels = _pixels(message, dtype, int(found[2]))
        pixels = pixels.astype(np.float32) if dtype == "f8" else pixels
        return _to_one_channel(pixels, {"1": "mono", "3": "bgr", "4": "bgra"}[found[2]])
    if encoding in ("16sc1", "32sc1"):
        return _pixels(message, f"i{int(encoding[:2]) // 8}", 1)[:, :, 0]
    raise UnknownEncodingError(f"unknown image encoding {message.encoding[:40]!r}")


def _pixels(message: Any, kind: str, channels: int, planar: bool = False) -> Array:
    width, height = int(message.width), int(message.height)
    check_image_size(width, height)
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    row_bytes = width * channels * dtype.itemsize
    data, step = memoryview(message.data), int(message.step) or row_bytes
    if planar and step * height == data.nbytes and step * 2 >= row_bytes * 3:
        step = row_bytes  # some drivers give the bytes of all planes over the height
    if step < row_bytes:
        raise InputError(f"step is {step}, but a {message.encoding} row needs {row_bytes} bytes")
    needed = step * (height - 1) + row_bytes
    if data.nbytes < needed:
        raise InputError(
            f"the image is truncated: {data.nbytes} bytes, and {width}x{height} "
            f"{message.encoding} needs {needed}"
        )
    strides = (step, channels * dtype.itemsize, dtype.itemsize)
    view: Array = np.ndarray((height, width, channels), dtype, data, strides=strides)
    return np.ascontiguousarray(view, dtype.newbyteorder("="))


def _to_one_channel(pixels: Array, layout: str) -> Array:
    if layout in _COLOUR:
        return cv2.cvtColor(pixels, _COLOUR[layout])
    plane = pixels.reshape(pixels.shape[:2])
    if layout == "mono" or min(plane.shape) < 3:
        return plane
    return cv2.cvtColor(plane, _BAYER[layout.removeprefix("bayer_")])


def _decode_compressed(description: str, data: memoryview) -> Array:
    if "compresseddepth" in description:
        return _decode_compressed_depth(description, data)
    if "zstd" in description:
        return decode_image(unpack_zstd(data))
    if codec := video_codec(description):
        raise InputError(
            f"{codec} video is read from bags only; give the node raw images, "
            "as `ros2 run image_transport republish` makes them"
        )
    # The bytes say which codec it is; drivers' format strings often do not.
    try:
        pixels = decode_image_file(data)
    except InputError as error:
        raise InputError(f"{error} (format {description[:40]!r})") from error
    if pixels.ndim == 3:
        # "compressed rgb8" means that RGB pixels went to an encoder that took them for BGR.
        return _to_one_channel(
            pixels[:, :, :3], "rgb" if "compressed rgb" in description else "bgr"
        )
    mosaic = re.match(r"bayer_(rggb|bggr|gbrg|grbg)(?!.*compressed mono)", description)
    return _to_one_channel(pixels, mosaic[0] if mosaic else "mono")


def _decode_compressed_depth(description: str, data: memoryview) -> Array:
    pixels = (decode_rvl if "rvl" in description else decode_image_file)(data[_DEPTH_HEADER.size :])
    if not description.startswith("32fc1"):
        return pixels
    _, gain, offset = _DEPTH_HEADER.unpack_from(data)
    with np.errstate(all="ignore"):
        return np.where(pixels > 0, gain / (pixels.astype(np.float32) - offset), np.float32("nan"))


def camera_from_info(message: Any) -> Camera | None:
    """None for an all-zero message, which is how ROS says "uncalibrated"."""
    k, d, r, p = (getattr(message, n if hasattr(message, n) else n.upper()) for n in "kdrp")
    if not np.any(k):
        return None
    size = (int(message.width), int(message.height))
    camera = Camera.create(size, k, message.distortion_model, d, r, p)
    roi = message.roi
    if roi.width and roi.height:
        camera = replace(camera, cropped=(roi.width, roi.height) != size)
        size = (int(roi.width), int(roi.height))
        camera = camera.through(translation(-int(roi.x_offset), -int(roi.y_offset)), size)
    binning = (max(int(message.binning_x), 1), max(int(message.binning_y), 1))
    if binning != (1, 1):
        binned = (size[0] // binning[0], size[1] // binning[1])
        camera = camera.through(resizing(binning, (1, 1)), binned)
    return camera
