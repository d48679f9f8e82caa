"""The back-end node. One thread files frames and looks up tf, and a worker tracks them."""

import threading
import traceback
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.runner import Runner
from superpoint_core.errors import InputError
from superpoint_core.exports.messages import features_from
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.health import SILENCE_SECONDS
from superpoint_ros.inbox import LOSSLESS_FRAMES
from superpoint_ros.message_codec import MessageCodec
from superpoint_ros.msg import Features
from superpoint_ros.polling import Receiver, Waiter, subscribe, unread
from superpoint_ros.slam.commands import Commands
from superpoint_ros.slam.diagnostics import Diagnostics
from superpoint_ros.slam.imu_feed import ImuFeed
from superpoint_ros.slam.map_display import MapDisplay
from superpoint_ros.slam.map_saving import Answer, MapSaver
from superpoint_ros.slam.parameters import declare_parameters
from superpoint_ros.slam.publishers import PosePublishers
from superpoint_ros.slam.robot_tf import RobotTf
from superpoint_ros.slam.tf_links import DuePose
from superpoint_ros.slam.waiting_frames import Mounting, WaitingFrame
from superpoint_ros.slam.work_queue import WorkQueue
from superpoint_ros.spinning import spin
from superpoint_ros.subscriptions import RELIABILITY

_LIVE_FRAMES = 3
_IDLE_SECONDS, _TF_POLL_SECONDS = 0.5, 0.05
_HUNG_SECONDS, _HUNG_SECONDS_AT_START = 3.0, 10.0  # its first frame may load a vocabulary
_LAST_JOB_SECONDS, _LAST_JOB_SECONDS_BEFORE_SAVING = 0.5, 20.0
_COUNTED_AS = {"tracking": "tracked", "starting": "lost"}
_NOT_FOUND = "the robot is not found in the map yet, so nothing is published in it"


class BackendNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("backend")
        parameters = declare_parameters(self)
        self._settings = settings = parameters.settings
        self._diagnostics = Diagnostics(self, settings.backend)
        self._saver = MapSaver(settings, self.get_logger())
        self._tf = RobotTf(self, settings, self._queue_frame, self._diagnostics.warn)
        self._outputs = PosePublishers(self, settings)
        self._display = MapDisplay(self, settings)
        mode, stored = None if settings.mode == "auto" else settings.mode, self._saver.stored
        self._runner = Runner(settings, mode, waits=settings.lossless, stored=stored)
        self._saver.begin(self._runner)
        self._display.begin(self._runner)
        self._queue = WorkQueue(LOSSLESS_FRAMES if settings.lossless else _LIVE_FRAMES)
        self._state, self._base, self._announced = "waiting", "", ""
        self._resets, self._has_scale, self._is_in_map = 0, settings.localize, not stored
        self._last_frame = monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=steady)
        self._imu = None
        if settings.imu != "off":
            self._imu = ImuFeed(self, parameters, self._runner, self._outputs, self._tf.with_tree)
        is_extending = bool(stored) and not settings.localize
        Commands(self, settings, self, self._queue, self._hang, is_extending)
        # A reliable subscriber cannot hear a best-effort front-end.
        qos = QoSProfile(
            depth=100, reliability=RELIABILITY[parameters.transport.output_reliability]
        )
        self._features = subscribe(self, Features, "features", qos)
        self._codec, self._waiter = MessageCodec(Features), Waiter(self)
        self._receiver = Receiver(self, "features", self._receive)
        self._worker = threading.Thread(target=self._work, name="backend", daemon=True)
        self._worker.start()
        self.get_logger().info(f"ready: {settings.backend} on {self._features.topic_name}")

    def close(self) -> None:
        self._receiver.close()
        if self._imu:
            self._imu.close()
        self._queue.close()
        saves = self._saver.saves_unasked
        self._worker.join(_LAST_JOB_SECONDS_BEFORE_SAVING if saves else _LAST_JOB_SECONDS)
        if not self._worker.is_alive():
            self._saver.save_changes(self._runner)
        elif saves:
            self.get_logger().error("the back-end has hung, so the map stays as it was last saved")
        self._saver.close()
        self._runner.close()  # which frees the thread from a back-end that has hung
        self._worker.join(2)
        self._display.close()
        self.destroy_node()
        if self._saver.warnings:
            raise InputError(self._saver.warnings[0].text)

    def reset(self) -> None:
        self._saver.save_changes(self._runner)
        self._saver.wait()  # a stored map is loaded again
        self._state, self._base = "waiting", ""
        if self._imu:
            self._imu.base = ""
        if self._is_in_map:
            self._display.changed_at = self._runner.estimate.stamp
        self._resets += 1
        self._runner.reset()

    def set_pose(self, map_from_base: Array, covariance: Array) -> None:
        self._runner.set_pose(map_from_base, covariance)
        if not self._saver.stored:
            self._display.changed_at = self._runner.estimate.stamp

    def save_map(self, path: str, overwrite: bool, answer: Answer) -> None:
        self._saver.save_on_request(self._runner, path, overwrite, answer)

    def _receive(self) -> None:
        self._waiter.wait_for_any([self._features, *self._tf.awaited()], _TF_POLL_SECONDS)
        for message in map(self._codec.decode, unread(self._features, 1)):
            self._last_frame = monotonic()
            self._diagnostics.counts["received"] += 1
            self._runner.note_stamp(stamp_of(message))
            self._tf.add_frame(message)
        self._tf.advance()

    def _queue_frame(self, frame: WaitingFrame, mounting: Mounting | InputError) -> None:
        is_detected = np.count_nonzero(frame.message.scores)  # as `Features.is_detected`
        job = partial(self._process, frame, mounting)
        self._queue.add(job, "detected" if is_detected else "followed")

    def _work(self) -> None:
        while not self._queue.is_closed:
            job = self._queue.take(_IDLE_SECONDS)
            try:
                with self._queue.busy():
                    if job:
                        job()
                    self._saver.save_if_due(self._runner)
                    self._display.publish_if_due(self._runner)
            except Exception as error:  # a robot is better served by the next frame
                self._warn_of(error)

    def _warn_of(self, error: Exception) -> str:
        text = str(error) if isinstance(error, InputError) else traceback.format_exc()
        if not self._queue.is_closed:
            self._diagnostics.warn("rejected", text)
        return text

    def _process(self, frame: WaitingFrame, mounting: Mounting | InputError) -> None:
        try:
            if isinstance(mounting, InputError):
                raise mounting
            self._track(frame, mounting)
        except Exception as error:
            cause = self._warn_of(error)
            estimate = replace(self._runner.estimate, pose=None, inliers=0, seconds=0, imu=None)
            self._state = "lost" if estimate.maps else "starting"
            self._diagnostics.counts["rejected"] += 1
            self._outputs.publish_state(frame.message, estimate, "rejected", [cause], self._resets)

    def _track(self, frame: WaitingFrame, mounting: Mounting) -> None:
        features, base = features_from(frame.message), mounting.layout.base
        if self._base not in ("", base):
            self._diagnostics.warn("base", f"starting again, as tf now makes {base} the base")
            self.reset()
        self._base = base
        if self._imu:
            self._imu.before_frame(frame)
        # Poses without a scale cannot be joined to the wheels'.
        self._has_scale |= self._settings.mode != "mono" and bool(len(features.depth))
        wheels = mounting.wheels if self._has_scale else None
        estimate = self._runner.track(frame.stamp, features, mounting.base_from_camera, wheels)
        self._has_scale |= estimate.state == "tracking" and estimate.is_metric
        for warning in estimate.warnings:
            self._diagnostics.warn(*warning)
        self._publish(frame, mounting, estimate)
        self._state = estimate.state
        self._diagnostics.counts[_COUNTED_AS.get(estimate.state, estimate.state)] += 1
        warnings = (each.text for each in estimate.warnings + mounting.layout.warnings)
        self._outputs.publish_state(
            frame.message, estimate, estimate.state, warnings, self._resets, wheels is not None
        )

    def _publish(self, frame: WaitingFrame, mounting: Mounting, estimate: Estimate) -> None:
        base = mounting.layout.base
        self._outputs.publish_loops(estimate, base)
        self._diagnostics.counts["loop_closures"] += len(estimate.loops)
        if (pose := estimate.pose) is None:
            return
        self._announce(base, estimate)
        in_map = pose.map_from_body if estimate.in_map else None
        due = DuePose(frame.stamp, mounting, in_map, pose.odom_from_body)
        self._tf.add_pose(due, frame.frame_id, estimate.is_metric)
        self._outputs.publish_poses(estimate, base)
        self._display.changed_at = frame.stamp if estimate.in_map else None
        if self._imu:
            self._imu.base = base

    def _announce(self, base: str, estimate: Estimate) -> None:
        unit = "metres" if estimate.is_metric else "no known unit, as one camera has no scale"
        if (text := f"poses are of {base}, in {unit}") != self._announced:
            self._announced = text
            self.get_logger().info(text)
        if estimate.in_map and not self._is_in_map:
            self.get_logger().info("the robot is found in the map")
        elif self._is_in_map and not estimate.in_map:
            self.get_logger().warning("the robot's place in the map is no longer known")
        self._is_in_map = estimate.in_map

    def _hang(self) -> str:
        seconds, has_begun = self._queue.busy_seconds(), self._runner.estimate.maps
        if seconds < (_HUNG_SECONDS if has_begun else _HUNG_SECONDS_AT_START):
            return ""
        return f"the back-end {self._settings.backend} does not answer, for {seconds:.0f} s now"

    def _report(self) -> None:
        diagnostics, estimate = self._diagnostics, self._runner.estimate
        if hang := self._hang():
            diagnostics.warn("hung", hang)
        if (silence := monotonic() - self._last_frame) > SILENCE_SECONDS:
            diagnostics.warn(
                "silence", f"nothing on {self._features.topic_name} for {silence:.0f} s"
            )
        plan, standing = self._tf.status()
        imu_fault, imu_note = self._imu.status() if self._imu else ("", "")
        if imu_fault:
            diagnostics.warn("imu", imu_fault)
        for text in filter(None, (plan.note, imu_note, *(warning.text for warning in standing))):
            diagnostics.say_once(text)
        values = {
            "dropped": self._queue.dropped,
            "queued": self._queue.frames + len(self._tf),
            "resets": self._resets,
            "publishes_map_tf": int(bool(plan.below_map) and estimate.in_map),
            "publishes_odom_tf": int(bool(plan.below_odom)),
            "map_saves": self._saver.saves,
            "imu_samples": self._imu.topics.received if self._imu else 0,
        }
        notes = "" if estimate.in_map else _NOT_FOUND, plan.note, imu_note
        state = "hung" if hang else self._state
        diagnostics.publish(state, estimate, standing + self._saver.warnings, notes, values)


def main() -> None:
    spin(BackendNode)
