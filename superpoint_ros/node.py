"""The front-end node. The executor only files messages; one worker thread does the rest."""

import signal
import threading
import traceback
from functools import partial
from time import monotonic
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from superpoint_core.errors import InputError
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Frontend
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.calibration import Calibration
from superpoint_ros.decoding import ImageDecoder
from superpoint_ros.health import SILENCE_SECONDS, Health
from superpoint_ros.inbox import Delivery, Inbox
from superpoint_ros.parameters import Parameters
from superpoint_ros.publishers import ResultPublishers
from superpoint_ros.subscriptions import CameraSubscription

_GRAPH_POLL_SECONDS = 0.2
_PARTNER_TOPICS = {"stereo": "right/image", "rgbd": "depth"}


class FrontendNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("frontend")
        self._declared = Parameters(self)
        settings, logger = self._declared.settings, self.get_logger()
        self._health = Health(logger)
        self._frontend = Frontend(settings, lambda text: logger.warning(text))
        self._frontend.warm_up(stereo=settings.mode == "stereo")
        self._decode, self._inbox = ImageDecoder(), Inbox(settings)
        self._reset_requested = threading.Event()
        self._outputs = ResultPublishers(self, settings)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._reset)
        names = ["camera_info", "right/camera_info"][: 2 if settings.mode == "stereo" else 1]
        self._calibrations = [Calibration(self, name, settings) for name in names]
        self._inputs = [calibration.subscription for calibration in self._calibrations]
        subscribe = partial(CameraSubscription, self, settings=settings)
        if settings.mode != "mono":
            self._partner = subscribe(_PARTNER_TOPICS[settings.mode], self._inbox.put_partner)
            self._inputs.append(self._partner)
        self._image = subscribe("image", self._inbox.put_image)
        self._inputs.append(self._image)
        # Steady time, so that the node still speaks while a simulated clock stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_GRAPH_POLL_SECONDS, self._follow_cameras, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        self._worker = threading.Thread(target=self._work, name="frontend", daemon=True)
        self._worker.start()
        logger.info(f"ready: {self._frontend!r}; {settings.mode} on {self._image.topic}")

    def close(self) -> None:
        self._inbox.close()
        self._worker.join()
        self._frontend.close()
        self.destroy_node()

    def _work(self) -> None:
        while (delivery := self._inbox.take()) is not None:
            try:
                self._process(delivery)
            except InputError as error:
                self._health.reject(str(error))
            except Exception:  # a robot is better served by the next frame than by a dead node
                self._frontend.reset("an internal error")
                self._health.reject(traceback.format_exc())

    def _process(self, delivery: Delivery) -> None:
        frame = self._frame(delivery)
        if (settings := self._declared.settings) is not self._frontend.settings:
            self._frontend.reconfigure(settings)
        if self._reset_requested.is_set():
            self._reset_requested.clear()
            self._frontend.reset("reset was called")
        result = self._frontend.process(frame)
        self._outputs.publish(result)
        self._health.record(result)

    def _frame(self, delivery: Delivery) -> Frame:
        message, mode = delivery.image, self._declared.settings.mode
        image, partner = self._decode(message), None
        if mode != "mono":
            try:
                if delivery.partner is None:
                    raise InputError("nothing came within sync_tolerance of the image's stamp")
                partner = self._decode(delivery.partner)
            except InputError as error:
                self._health.unpaired += 1
                self._health.warn("partner", f"no depth from {self._partner.topic}: {error}")
        cameras = [calibration.current() for calibration in self._calibrations]
        return Frame(
            stamp_of(message),
            image,
            message.header.frame_id,
            cameras[0],
            right=partner if mode == "stereo" else None,
            right_camera=cameras[1] if mode == "stereo" else None,
            depth=partner if mode == "rgbd" else None,
            arrival=delivery.arrival,
        )

    def _reset(self, _: Any, response: Any) -> Any:
        self._reset_requested.set()
        response.success, response.message = True, "all tracks end before the next frame"
        return response

    def _follow_cameras(self) -> None:
        for subscription in self._inputs:
            subscription.refresh()

    def _report(self) -> None:
        if (silence := monotonic() - self._inbox.last_arrival) > SILENCE_SECONDS:
            text = (
                f"no image on {self._image.topic} for {silence:.0f} s; {self._image.why_silent()}"
            )
            self._health.warn("silence", text)
        name = self.get_fully_qualified_name()
        report = DiagnosticArray(
            status=[self._health.status(name, repr(self._frontend), self._inbox)]
        )
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def main() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's errors for bad arguments share no public base
        raise InputError(f"ROS could not start: {error}") from error
    stopping = threading.Event()
    try:
        node = FrontendNode()
        # A flag rather than an exception, which could land anywhere inside rclpy.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopping.set())
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not stopping.is_set():
            try:
                executor.spin_once(timeout_sec=_GRAPH_POLL_SECONDS)
            except UnicodeDecodeError:  # rclpy cannot hand over a message with such a string
                node.get_logger().warning(
                    "ignored a message whose text is not UTF-8", throttle_duration_sec=5
                )
        node.close()
    except KeyboardInterrupt:
        pass
    finally:
        rclpy.try_shutdown()
