"""The back-end node. The executor files messages and looks up tf; one thread does the rest."""

import threading
import traceback
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from superpoint_core.arrays import Array
from superpoint_core.backends.runner import Runner
from superpoint_core.errors import InputError
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import features_from
from superpoint_ros.health import SILENCE_SECONDS
from superpoint_ros.inbox import LOSSLESS_FRAMES
from superpoint_ros.msg import Features
from superpoint_ros.overrides import given_parameters
from superpoint_ros.parameters import Parameters
from superpoint_ros.slam.diagnostics import Diagnostics
from superpoint_ros.slam.given_poses import given_pose
from superpoint_ros.slam.publishers import PosePublishers
from superpoint_ros.slam.robot_tf import RobotTf
from superpoint_ros.slam.tf_links import DuePose
from superpoint_ros.slam.waiting_frames import Mounting
from superpoint_ros.slam.work_queue import Job, WorkQueue
from superpoint_ros.spinning import spin
from superpoint_ros.srv import SetPose
from superpoint_ros.subscriptions import RELIABILITY

_LIVE_FRAMES = 3
_MAP_PERIOD, _TF_POLL_SECONDS = 1.0, 0.05
_HUNG_SECONDS, _HUNG_SECONDS_AT_START = 3.0, 10.0  # its first frame may load a vocabulary
_COUNTED_AS = {"tracking": "tracked", "starting": "lost"}


class BackendNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("backend")
        own, frontends = SlamSettings.model_fields, NodeSettings.model_fields
        given = given_parameters(self, {*own, *frontends})  # the two may share a file
        kept = {
            name: value for name, value in given.items() if name in own or name not in frontends
        }
        self._settings = settings = Parameters(self, SlamSettings, kept, own).settings
        self._diagnostics = Diagnostics(self, settings.backend)
        self._tf = RobotTf(self, settings, self._queue_frame, self._diagnostics.warn)
        self._outputs = PosePublishers(self, settings)
        mode = None if settings.mode == "auto" else settings.mode
        self._runner = Runner(settings, mode, waits=settings.lossless)
        self._queue = WorkQueue(LOSSLESS_FRAMES if settings.lossless else _LIVE_FRAMES)
        self._state, self._base, self._announced = "waiting", "", ""
        self._resets, self._has_depth = 0, False
        self._last_frame, self._map_due = monotonic(), 0.0
        self._map_stamp: int | None = None  # of a change that is not yet published
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=steady)
        self.create_timer(_TF_POLL_SECONDS, self._tf.advance, clock=steady)
        self.create_service(Trigger, "~/reset", self._ask_reset)
        self.create_service(SetPose, "~/set_pose", self._ask_set_pose)
        # A reliable subscriber cannot hear a best-effort front-end.
        is_best_effort = given.get("output_reliability") == "best_effort"
        reliability = RELIABILITY["best_effort" if is_best_effort else "reliable"]
        qos = QoSProfile(depth=100, reliability=reliability)
        self.create_subscription(Features, "features", self._receive, qos)
        self._worker = threading.Thread(target=self._work, name="backend", daemon=True)
        self._worker.start()
        self.get_logger().info(
            f"ready: {settings.backend} on {self.resolve_topic_name('features')}"
        )

    def close(self) -> None:
        self._queue.close()
        self._worker.join(0.5)
        self._runner.close()  # which frees the thread from a back-end that has hung
        self._worker.join(2)
        self.destroy_node()

    def _receive(self, message: Any) -> None:
        self._last_frame = monotonic()
        self._diagnostics.counts["received"] += 1
        self._runner.note_stamp(stamp_of(message))
        self._tf.add_frame(message)

    def _queue_frame(self, message: Any, mounting: Mounting | InputError) -> None:
        self._queue.add(partial(self._process, message, mounting), is_frame=True)

    def _ask_reset(self, _: Any, response: Any) -> Any:
        return self._ask(self._reset, response)

    def _ask_set_pose(self, request: Any, response: Any) -> Any:
        try:
            pose = given_pose(request.pose, self._settings.map_frame)
        except InputError as error:
            response.success, response.message = False, str(error)
            return response
        return self._ask(partial(self._set_pose, *pose), response)

    def _ask(self, command: Job, response: Any) -> Any:
        """It takes effect before any frame that comes later."""
        response.message = self._hang()
        response.success = not response.message
        if response.success:
            self._queue.add(command, is_frame=False)
        return response

    def _work(self) -> None:
        while not self._queue.is_closed:
            job = self._queue.take(_MAP_PERIOD / 2)
            try:
                with self._queue.busy():
                    if job:
                        job()
                    self._publish_map_if_due()
            except Exception as error:  # a robot is better served by the next frame
                self._warn_of(error)

    def _warn_of(self, error: Exception) -> str:
        text = str(error) if isinstance(error, InputError) else traceback.format_exc()
        if not self._queue.is_closed:
            self._diagnostics.warn("rejected", text)
        return text

    def _process(self, message: Any, mounting: Mounting | InputError) -> None:
        try:
            if isinstance(mounting, InputError):
                raise mounting
            self._track(message, mounting)
        except Exception as error:
            cause = self._warn_of(error)
            estimate = replace(self._runner.estimate, pose=None, inliers=0, seconds=0)
            self._state = "lost" if estimate.maps else "starting"
            self._diagnostics.counts["rejected"] += 1
            self._outputs.publish_state(message, estimate, "rejected", [cause], self._resets)

    def _track(self, message: Any, mounting: Mounting) -> None:
        stamp, features, base = stamp_of(message), features_from(message), mounting.layout.base
        if self._base not in ("", base):
            self._diagnostics.warn("base", f"starting again, as tf now makes {base} the base")
            self._reset()
        self._base = base
        # One camera has no scale, so its poses cannot be joined to the wheels'.
        self._has_depth |= self._settings.mode != "mono" and bool(len(features.depth))
        wheels = mounting.wheels if self._has_depth else None
        estimate = self._runner.track(stamp, features, mounting.base_from_camera, wheels)
        for warning in estimate.warnings:
            self._diagnostics.warn(*warning)
        if pose := estimate.pose:
            self._announce(base, estimate.is_metric)
            due = DuePose(stamp, mounting, pose.map_from_body, pose.odom_from_body)
            self._tf.add_pose(due, message.header.frame_id, estimate.is_metric)
            self._outputs.publish_poses(estimate, base)
            self._map_stamp = stamp
        self._state = estimate.state
        self._diagnostics.counts[_COUNTED_AS.get(estimate.state, estimate.state)] += 1
        warnings = (each.text for each in estimate.warnings + mounting.layout.concerns)
        self._outputs.publish_state(
            message, estimate, estimate.state, warnings, self._resets, wheels is not None
        )

    def _announce(self, base: str, is_metric: bool) -> None:
        unit = "metres" if is_metric else "no known unit, as one camera has no scale"
        if (text := f"poses are of {base}, in {unit}") != self._announced:
            self._announced = text
            self.get_logger().info(text)

    def _reset(self) -> None:
        self._state, self._base, self._map_stamp = "waiting", "", self._runner.estimate.stamp
        self._resets += 1
        self._runner.reset()

    def _set_pose(self, map_from_base: Array, covariance: Array) -> None:
        self._runner.set_pose(map_from_base, covariance)
        self._map_stamp = self._runner.estimate.stamp

    def _publish_map_if_due(self) -> None:
        if self._map_stamp is not None and monotonic() >= self._map_due:
            stamp, self._map_stamp = self._map_stamp, None
            self._map_due = monotonic() + _MAP_PERIOD
            self._outputs.publish_map(stamp, self._runner.trajectory(), self._runner.map_points())

    def _hang(self) -> str:
        seconds, has_begun = self._queue.busy_seconds(), self._runner.estimate.maps
        if seconds < (_HUNG_SECONDS if has_begun else _HUNG_SECONDS_AT_START):
            return ""
        return f"the back-end {self._settings.backend} does not answer, for {seconds:.0f} s now"

    def _report(self) -> None:
        diagnostics = self._diagnostics
        if hang := self._hang():
            diagnostics.warn("hung", hang)
        if (silence := monotonic() - self._last_frame) > SILENCE_SECONDS:
            topic = self.resolve_topic_name("features")
            diagnostics.warn("silence", f"nothing on {topic} for {silence:.0f} s")
        plan, standing = self._tf.status()
        for text in filter(None, (plan.note, *(concern.text for concern in standing))):
            diagnostics.say_once(text)
        values = {
            "dropped": self._queue.dropped,
            "queued": self._queue.frames + len(self._tf),
            "resets": self._resets,
            "publishes_map_tf": int(bool(plan.below_map)),
            "publishes_odom_tf": int(bool(plan.below_odom)),
        }
        state = "hung" if hang else self._state
        diagnostics.publish(state, self._runner.estimate, standing, plan.note, values)


def main() -> None:
    spin(BackendNode)
