"""Keeps the camera that a CameraInfo topic last described."""

import threading
from typing import Any

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.programs.node_settings import TransportSettings
from superpoint_core.sources.ros_images import camera_from_info
from superpoint_ros.subscriptions import CameraSubscription

_FIRST_INFO_SECONDS = 0.5


class Calibration:
    def __init__(self, node: Node, name: str, settings: TransportSettings) -> None:
        self._logger = node.get_logger()
        self.camera: Camera | None = None
        self._heard, self._warned = threading.Event(), False
        self._content: Any = None
        self.subscription = CameraSubscription(node, name, self._update, settings)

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
        if self.camera is None and not self._warned:
            self._warned = True
            self._logger.warning(f"{self.subscription.topic}: {problem}; carrying on uncalibrated")
        self._heard.set()

    def current(self) -> Camera | None:
        # The two topics race, and the first frame should not be the one without a calibration.
        if not self._heard.is_set() and self.subscription.is_published():
            self._heard.wait(_FIRST_INFO_SECONDS)
        self._heard.set()
        return self.camera
