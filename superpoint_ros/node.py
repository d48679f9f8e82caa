"""The front-end node. One thread files the images, and a worker does the rest."""

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.exports.masks import write_mask
from superpoint_core.frontend.pipeline import Extracted, Frontend
from superpoint_core.programs.node_settings import (
    FIXED_AT_START,
    NodeSettings,
    from_first_release,
    unused_in_mode,
)
from superpoint_core.sources.image_files import read_mask
from superpoint_ros.camera import CameraInputs
from superpoint_ros.health import SILENCE_SECONDS, Health
from superpoint_ros.inbox import Delivery, Inbox
from superpoint_ros.overrides import given_parameters
from superpoint_ros.parameters import Parameters
from superpoint_ros.publishers import ResultPublishers
from superpoint_ros.spinning import spin


class FrontendNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("frontend")
        given = from_first_release(given_parameters(self, NodeSettings.model_fields))
        self._declared = Parameters(self, NodeSettings, given, FIXED_AT_START)
        settings, logger = self._declared.settings, self.get_logger()
        if unused := unused_in_mode(settings, settings.mode):
            logger.warning(f"not used in {settings.mode} mode: {', '.join(unused)}")
        self._health = Health(logger)
        mask = read_mask(settings.mask)
        self._frontend = Frontend(settings, lambda text: logger.warning(text), mask=mask)
        self._frontend.warm_up(stereo=settings.mode == "stereo")
        self._inbox = Inbox(settings)
        self._unfinished: list[Future[None]] = []
        self._reset_requested = threading.Event()
        self._outputs = ResultPublishers(self, settings)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "~/reset", self._reset)
        self._found_mask: Array | None = None
        self.create_service(Trigger, "~/save_mask", self._save_mask)
        self._camera = CameraInputs(self, settings, self._inbox, self._health)
        # Steady time, so that the node still speaks while a simulated clock stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=steady)
        self._worker = threading.Thread(target=self._work, name="frontend", daemon=True)
        self._worker.start()
        logger.info(f"ready: {self._frontend!r}; {settings.mode} on {self._camera.image.topic}")

    def close(self) -> None:
        self._inbox.close()
        self._camera.close()
        self._worker.join()
        self._frontend.close()
        self.destroy_node()

    def _work(self) -> None:
        with ThreadPoolExecutor(1, "tracker") as self._tracking:
            while (delivery := self._inbox.take()) is not None:
                self._guarded(self._begin, delivery)

    def _guarded(self, step: Callable[[Any], None], argument: Any) -> None:
        try:
            step(argument)
        except InputError as error:
            self._health.reject(str(error))
        except Exception:  # a robot is better served by the next frame than by a dead node
            self._frontend.reset("an internal error")
            self._health.reject(traceback.format_exc())

    def _begin(self, delivery: Delivery) -> None:
        frame = self._camera.frame(delivery)
        if (settings := self._declared.settings) is not self._frontend.settings:
            wait(self._unfinished)
            self._frontend.reconfigure(settings)
        extracted = self._frontend.extract(frame)
        wait(self._unfinished)
        if len(self._inbox) and settings.threads != 1 and settings.detect == "always":
            # Behind, so the next network pass starts now.
            self._unfinished = [self._tracking.submit(self._guarded, self._finish, extracted)]
        else:
            self._finish(extracted)

    def _finish(self, extracted: Extracted) -> None:
        if self._reset_requested.is_set():
            self._reset_requested.clear()
            self._frontend.reset("reset was called")
        result = self._frontend.finish(extracted)
        self._found_mask = result.found_mask
        self._outputs.publish(result)
        self._health.record(result, extracted.frame.imu is not None)

    def _reset(self, _: Any, response: Any) -> Any:
        self._reset_requested.set()
        response.success, response.message = True, "all tracks end before the next frame"
        return response

    def _save_mask(self, _: Any, response: Any) -> Any:
        path = Path(self._declared.settings.body_mask_file)
        try:
            if (mask := self._found_mask) is None:
                raise InputError("no body is found in view: drive and turn with `mask_body` on")
            response.success, response.message = True, f"wrote {write_mask(path, mask)}"
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def _report(self) -> None:
        if (silence := monotonic() - self._inbox.last_arrival) > SILENCE_SECONDS:
            image = self._camera.image
            text = f"no image on {image.topic} for {silence:.0f} s; {image.why_silent()}"
            self._health.warn("silence", text)
        if self._camera.gyro and (problem := self._camera.gyro.problem()):
            self._health.warn("imu", problem)
        name = self.get_fully_qualified_name()
        report = DiagnosticArray(
            status=[self._health.status(name, repr(self._frontend), self._inbox)]
        )
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def main() -> None:
    spin(FrontendNode)
