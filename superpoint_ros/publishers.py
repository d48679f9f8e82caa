"""Everything that the node publishes for a frame."""

from functools import partial

from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image, PointCloud
from std_msgs.msg import Bool

from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.exports.vins import VinsTracks
from superpoint_core.frontend.pipeline import Result
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_ros import conversions
from superpoint_ros.msg import Features, Matches
from superpoint_ros.subscriptions import RELIABILITY

# Keep-last even when lossless: a slow subscriber must never block the node or grow its memory.
_LIVE_DEPTH, _LOSSLESS_DEPTH = 10, 100


class ResultPublishers:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        depth = _LOSSLESS_DEPTH if settings.lossless else _LIVE_DEPTH
        qos = QoSProfile(depth=depth, reliability=RELIABILITY[settings.output_reliability])
        self._features = node.create_publisher(Features, "features", qos)
        self._matches = node.create_publisher(Matches, "matches", qos)
        self._debug = node.create_publisher(Image, "debug_image", 1)
        self._painter = TrackPainter()
        self._vins = None
        if settings.vins_layout != "none":
            self._vins = VinsTracks(settings)
            self._cloud = node.create_publisher(PointCloud, "vins_features", qos)
            self._restart = node.create_publisher(Bool, "vins_restart", 10)

    def publish(self, result: Result) -> None:
        header = partial(conversions.header_message, result.stamp, result.frame_id)
        if self._matches.get_subscription_count():  # our own back-end needs none
            self._matches.publish(conversions.serialised_matches(result))
        self._features.publish(conversions.serialised_features(result))
        if self._vins is not None:
            if result.break_reason:
                self._restart.publish(Bool(data=True))
            if cloud := self._vins.update(result):
                self._cloud.publish(conversions.vins_message(cloud, header()))
        self._painter.remember(result.features.track_ids, result.features.keypoints)
        if self._debug.get_subscription_count():
            picture = self._painter.draw(result.grey, result.features.track_ages)
            self._debug.publish(conversions.image_message(picture, header(), "bgr8"))
