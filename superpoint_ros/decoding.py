"""The core's image decoder, with cv_bridge behind it for encodings that it does not know."""

import subprocess
import sys
from typing import Any

from superpoint_core.arrays import Array
from superpoint_core.sources.ros_images import UnknownEncodingError, decode_image

# A cv_bridge built for another NumPy can crash the process or return wrong pixels without a word,
# so it first converts a known picture in a process of its own.
_SELF_TEST = """
from cv_bridge import CvBridge
from sensor_msgs.msg import Image
image = Image(height=1, width=2, step=6, encoding="rgb8", data=[10, 10, 10, 200, 200, 200])
assert CvBridge().imgmsg_to_cv2(image, "mono8").tolist() == [[10, 200]]
"""


def working_cv_bridge() -> Any:
    """A `CvBridge`, or None where it is missing or broken."""
    try:
        subprocess.run(
            [sys.executable, "-c", _SELF_TEST], capture_output=True, timeout=20, check=True
        )
        from cv_bridge import CvBridge

        return CvBridge()
    except Exception:  # any failure at all means the same: do without it
        return None


class ImageDecoder:
    def __init__(self) -> None:
        self._bridge: Any = None
        self._looked = False

    def __call__(self, message: Any) -> Array:
        try:
            return decode_image(message)
        except UnknownEncodingError as error:
            if not self._looked:
                self._bridge, self._looked = working_cv_bridge(), True
            if self._bridge is None:
                raise
            try:
                pixels: Array = self._bridge.imgmsg_to_cv2(message, "passthrough")
            except Exception as cause:
                raise UnknownEncodingError(f"{error}; cv_bridge: {cause}") from cause
            return pixels
