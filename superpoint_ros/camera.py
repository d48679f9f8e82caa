"""The node's inputs: subscriptions to a camera's topics, and frames made from what they bring."""

from dataclasses import replace

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.frame import Frame
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.registration import with_checked_depth
from superpoint_core.sources.rigs import given_calibration, split_views
from superpoint_core.sources.ros_images import stamp_of
from superpoint_core.sources.topic_names import looks_rectified
from superpoint_ros.calibration import Calibration, info_candidates
from superpoint_ros.decoding import ImageDecoder
from superpoint_ros.health import Health
from superpoint_ros.imu.gyro import Gyro
from superpoint_ros.inbox import Delivery, Inbox
from superpoint_ros.polling import Receiver, Waiter
from superpoint_ros.refreshing import Refresher
from superpoint_ros.subscriptions import SensorSubscription

_PARTNER_TOPICS = {"stereo": "right/image", "rgbd": "depth"}
_WAIT_SECONDS = 0.1


class CameraInputs:
    def __init__(self, node: Node, settings: NodeSettings, inbox: Inbox, health: Health) -> None:
        self._settings, self._health, self._decode = settings, health, ImageDecoder()
        self._inbox = inbox
        self._file = file = given_calibration(settings)
        if file:
            node.get_logger().info(f"calibration from {file.origin}: {file.left.describe()}")
        name = _PARTNER_TOPICS[settings.mode] if settings.has_partner_topic else ""
        places = info_candidates(node, "camera_info", node.resolve_topic_name("image"), [])
        self._info = self._partner_info = self._partner = None
        if not file or settings.mode == "rgbd":  # to compare the depth's with
            self._info = Calibration(node, places, settings, optional=bool(file))
        if settings.mode == "stereo" and not (file and file.right):
            right = node.resolve_topic_name("right/image")
            self._partner_info = Calibration(
                node, info_candidates(node, "right/camera_info", right, places), settings
            )
        elif settings.mode == "rgbd" and not settings.registered:
            beside = info_candidates(node, "", node.resolve_topic_name(name), places)
            self._partner_info = (
                Calibration(node, beside, settings, optional=True) if beside else None
            )
        self.gyro = Gyro(node, settings, file) if settings.imu != "off" else None
        if name:
            self._partner = SensorSubscription.to_images(node, name, settings)
        # Last, so that a player which waits for it finds the others there.
        self.image = SensorSubscription.to_images(node, "image", settings)
        self._waiter, self._refresher = Waiter(node), Refresher(node, self._refresh)
        self._is_named_rectified = looks_rectified(self.image.topic)
        self._receiver = Receiver(node, "camera", self._receive)

    def close(self) -> None:
        self._receiver.close()

    def _refresh(self) -> None:
        for each in (self._info, self._partner_info, self.gyro, self._partner, self.image):
            if each:
                each.refresh()

    def frame(self, delivery: Delivery) -> Frame:
        message = delivery.image
        frame = Frame(
            stamp_of(message),
            self._decode(message),
            message.header.frame_id,
            self._info.current() if self._info else None,
            arrival=delivery.arrival,
            named_rectified=self._is_named_rectified,
        )
        if self._settings.mode == "stereo" and self._partner_info:
            frame = replace(frame, right_camera=self._partner_info.current())
        if self._partner:
            try:
                frame = self._with_partner(frame, delivery, self._partner.topic)
            except InputError as error:
                self._health.unpaired += 1
                self._health.warn("partner", f"no depth from {self._partner.topic}: {error}")
        elif self._settings.mode == "stereo":
            frame = split_views(frame)
        frame = self._file.applied_to(frame) if self._file else frame
        return self.gyro.added_to(frame) if self.gyro else frame

    def _receive(self) -> None:
        inputs = [(self._partner, self._inbox.put_partner)] if self._partner else []
        inputs.append((self.image, self._inbox.put_image))
        self._waiter.wait_for_any([each.subscription for each, _ in inputs], _WAIT_SECONDS)
        received = self._inbox.received
        try:
            for subscription, put in inputs:
                if message := subscription.next_image():
                    put(message)
        finally:
            self._refresher.note(self._inbox.received > received)

    def _with_partner(self, frame: Frame, delivery: Delivery, topic: str) -> Frame:
        if delivery.partner is None:
            raise InputError("nothing of the same moment came within sync_tolerance of the image")
        pixels = self._decode(delivery.partner)
        if self._settings.mode == "stereo":
            return replace(frame, right=pixels)
        if self._settings.registered:
            return replace(frame, depth=pixels)
        camera = self._partner_info.current() if self._partner_info else None
        frame_id = delivery.partner.header.frame_id
        return with_checked_depth(replace(frame, depth=pixels), topic, camera, frame_id)
