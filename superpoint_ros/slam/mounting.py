"""Where the camera is on the robot."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from superpoint_core.arrays import Array
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.errors import InputError
from superpoint_core.sources.bag_transforms import StaticTree

# It has no wheel.
TFMessage: Any = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else None

CAMERA_BODY = "camera_link"


class Mounting:
    def __init__(self, node: Node, base_frame: str) -> None:
        self._base, self._tree = base_frame.lstrip("/"), StaticTree()
        if TFMessage:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_subscription(TFMessage, "/tf_static", self._tree.add, latched)
        elif self._base not in ("", CAMERA_BODY):
            raise InputError("base_frame is looked up in /tf_static, which needs tf2_msgs")

    def of(self, optical_frame: str) -> tuple[str, Array]:
        """The base's name, and the camera's pose in it."""
        camera = self._tree.root_of(optical_frame)
        is_mounted = camera is not None and camera[0] != optical_frame.lstrip("/")
        if not is_mounted and self._base in ("", CAMERA_BODY):
            return CAMERA_BODY, BODY_FROM_OPTICAL
        base = self._tree.root_of(self._base or (camera[0] if camera else ""))
        if camera is None or base is None or base[0] != camera[0]:
            raise InputError(
                f"/tf_static does not join the images' frame {optical_frame!r} to base_frame "
                f"{self._base!r}: publish that transform, or leave base_frame empty"
            )
        return self._base or camera[0], np.linalg.inv(base[1]) @ camera[1]

    def root_of(self, base: str) -> tuple[str, Array]:
        """A frame has one parent in tf, so `odom` goes above the root of the base's tree."""
        return self._tree.root_of(base) or (base, np.eye(4))
