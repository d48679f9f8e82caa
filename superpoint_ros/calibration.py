"""Keeps the camera that a CameraInfo topic last described."""

import threading
from time import monotonic, sleep
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo

from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.programs.node_settings import TransportSettings
from superpoint_core.sources.ros_images import camera_from_info
from superpoint_core.sources.topic_names import info_topics
from superpoint_ros.polling import NOT_UTF8
from superpoint_ros.subscriptions import SensorSubscription

_FIRST_INFO_SECONDS, _POLL_SECONDS = 0.5, 0.005
_AFTER_STAMP = 12  # bytes of a serialised message


def info_candidates(node: Node, name: str, image_topic: str, taken: list[str]) -> list[str]:
    """A remapped `name` stands alone. Otherwise, the places beside the image come before it."""
    own = [node.resolve_topic_name(name)] if name else []
    if own and own[0] != node.resolve_topic_name(name, only_expand=True):
        return own
    beside = [topic for topic in info_topics(image_topic) if topic not in taken]
    return list(dict.fromkeys(beside + own))


class Calibration:
    """One that is `optional` is neither waited for nor spoken of."""

    def __init__(
        self, node: Node, topics: list[str], settings: TransportSettings, optional: bool = False
    ) -> None:
        self._logger, self._optional = node.get_logger(), optional
        self.camera: Camera | None = None
        self._lock, self._said = threading.Lock(), set[str]()
        self._is_awaited, self._bytes = True, b""
        self._content: Any = None
        self.subscription = SensorSubscription.to_info(node, topics, settings)

    def refresh(self) -> None:
        self._read()
        self.subscription.refresh()

    def _read(self) -> None:
        """A camera repeats itself with every image, which is not worth deserialising."""
        with self._lock:
            for data in self.subscription.unread()[-1:]:
                if data[_AFTER_STAMP:] != self._bytes:
                    self._bytes = data[_AFTER_STAMP:]
                    try:
                        self._update(deserialize_message(data, CameraInfo))
                    except UnicodeDecodeError:
                        self._logger.warning(NOT_UTF8, throttle_duration_sec=5)

    def _update(self, message: Any) -> None:
        content = [
            getattr(message, name) for name in ("width", "height", "distortion_model", "roi")
        ]
        content += [
            message.binning_x,
            message.binning_y,
            *(bytes(getattr(message, n)) for n in "kdrp"),
        ]
        if content == self._content:
            return
        self._content, problem = content, "it is all zero"
        try:
            self.camera = camera_from_info(message)
        except InputError as error:
            self.camera, problem = None, str(error)
        topic = self.subscription.current_topic
        if self.camera is None and self._is_news("unusable"):
            self._logger.warning(f"{topic}: {problem}; carrying on uncalibrated")
        elif self.camera and self._is_news("found"):
            self._logger.info(f"calibration from {topic}: {self.camera.describe()}")
        self._is_awaited = False

    def _is_news(self, what: str) -> bool:
        is_new = what not in self._said and not self._optional
        self._said.add(what)
        return is_new

    def current(self) -> Camera | None:
        self._read()
        # The two topics race, and the first frame should not be the one without a calibration.
        if self._is_awaited and self.subscription.is_published():
            deadline = monotonic() + _FIRST_INFO_SECONDS
            while self._is_awaited and monotonic() < deadline:
                sleep(_POLL_SECONDS)
                self._read()
        self._is_awaited = False
        if not self._said and self._is_news("missing"):
            self._logger.warning(
                f"no CameraInfo on {' or '.join(self.subscription.candidates)}, so no intrinsics "
                "until one comes. Remap camera_info, or set calibration to a file"
            )
        return self.camera
