"""What drivers' habits of naming tell about a topic, for bags and the node alike."""

import re

_TRANSPORT = re.compile(r"/(compressed|compressedDepth|zstd|ffmpeg|foxglove|h264|h265)$")
_SDK_DATA = re.compile(r"(/device_\d+/sensor_\d+/\w+)/(image|imu)/data")


def base_topic(name: str) -> str:
    """Without image_transport's suffix."""
    return _TRANSPORT.sub("", name) or name


def sdk_stream(name: str) -> str:
    """The stream that a topic in a bag of the RealSense SDK belongs to; else empty."""
    return found[1] if (found := _SDK_DATA.fullmatch(base_topic(name))) else ""


def info_topics(image: str) -> list[str]:
    """Where an image's CameraInfo may be, the most specific place first."""
    if stream := sdk_stream(image):
        return [f"{stream}/info/camera_info", f"{stream}/image/camera_info"]  # in ROS 1, and ROS 2
    base = base_topic(image)
    return [f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info"]


def is_our_picture(name: str) -> bool:
    """The tracks as we draw them, which a recording of a running robot often holds too."""
    return base_topic(name).endswith("/debug_image")


def looks_rectified(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(rect|rectified|undistorted)(?![a-z])", name.lower()))


def looks_like_depth(name: str) -> bool:
    # A depth camera's own namespace often says "depth" too, as in /depth_camera/rgb/image.
    _, found, after = name.lower().rpartition("depth")
    others = ("rgb", "/color", "left", "right", "/ir/", "/infra")
    return bool(found) and not any(word in after for word in others)
