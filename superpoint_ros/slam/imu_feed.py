"""Gives the back-end every IMU sample, whatever frames are dropped, and odometry at their rate."""

import threading
from collections.abc import Callable
from time import monotonic, sleep

from rclpy.node import Node

from superpoint_core.backends.runner import Runner
from superpoint_core.frame import NANOSECONDS
from superpoint_core.slam.preintegration import gtsam
from superpoint_core.sources.imu.given import given_imu
from superpoint_core.sources.imu.readings import samples_of
from superpoint_ros.imu.mount import ImuMount
from superpoint_ros.imu.topics import ImuTopics
from superpoint_ros.polling import Receiver, Waiter
from superpoint_ros.refreshing import Refresher
from superpoint_ros.slam.parameters import BackendParameters
from superpoint_ros.slam.publishers import PosePublishers
from superpoint_ros.slam.tf_buffer import TransformBuffer
from superpoint_ros.slam.waiting_frames import WaitingFrame

# Seconds that a frame waits, from its arrival.
_LIVE_PATIENCE, _LOSSLESS_PATIENCE = 0.06, 1.0
# A replay's back-end is given the samples up to `_LEAD` past a frame, as `superpoint slam` does.
_LEAD, _AWAITED_LEAD = 50_000_000, 35_000_000
_BEFORE_THE_FIRST, _SAME_CLOCK = NANOSECONDS, 100 * NANOSECONDS
_MOST_PREDICTIONS = 20  # of one batch; older ones would be of no use by the time that they were out
_IDLE_SECONDS = 0.2
_SECONDS_BEFORE_WARNING = 2.0  # tf may come a little after the images

WithTree = Callable[[Callable[[TransformBuffer], None]], None]


class ImuFeed:
    def __init__(
        self,
        node: Node,
        parameters: BackendParameters,
        runner: Runner,
        outputs: PosePublishers,
        with_tree: WithTree,
    ) -> None:
        self._runner, self._outputs, self._with_tree = runner, outputs, with_tree
        settings = parameters.settings
        self._is_lossless = settings.lossless
        self._mount = ImuMount(given_imu(settings, parameters.cameras))
        self.topics = ImuTopics(node, settings, parameters.transport)
        self._feeding = threading.Lock()
        self._has_begun = self._is_expected = False
        self._unmounted_since: float | None = None
        self.base = ""  # of the last pose
        self._waiter, self._refresher = Waiter(node), Refresher(node, self.topics.refresh)
        self._receiver = Receiver(node, "imu", self._listen)

    def close(self) -> None:
        self._receiver.close()

    def before_frame(self, frame: WaitingFrame) -> None:
        """Waits briefly for the frame's samples, and hands them over."""
        stamp, status = frame.stamp, self._runner.estimate.imu
        shift = self._mount.time_shift
        found = shift if status is None or status.time_shift is None else status.time_shift
        needed = stamp + round(found * NANOSECONDS)
        if self._is_lossless:
            needed = stamp + round(shift * NANOSECONDS) + _AWAITED_LEAD
        if self._unmounted_since:
            self.topics.read()
        else:
            patience = _LOSSLESS_PATIENCE if self._is_lossless else _LIVE_PATIENCE
            self.topics.wait_for(needed, frame.arrival + patience)
        if not self.topics.received:
            return
        with self._feeding:
            frames = frame.frame_id, self.topics.frame_id
            self._with_tree(lambda tree: self._mount.update(tree, *frames, stamp))
            if self._mount.calibration is None:
                self._unmounted_since = self._unmounted_since or monotonic()
                self._has_begun = False
                return
            self._unmounted_since = None
            at = stamp + round(shift * NANOSECONDS)
            if not self._has_begun and abs((self.topics.newest or 0) - at) < _SAME_CLOCK:
                self.topics.take(at - _BEFORE_THE_FIRST)
            self._has_begun = True
            self._feed(at + _LEAD if self._is_lossless else None)

    def status(self) -> tuple[str, str]:
        """A fault, and a note. An IMU that was not asked for is no fault."""
        problem, since = self.topics.problem(), self._unmounted_since
        if not problem and since and monotonic() > since + _SECONDS_BEFORE_WARNING:
            problem = f"the IMU on {self.topics.name} is not used: {self._mount.problem}"
        if problem and (self.topics.is_asked_for or self._has_begun):
            return problem, ""
        return "", problem or self.topics.unused()

    def _feed(self, until: int | None) -> None:
        calibration = self._mount.calibration
        if not calibration or not self._has_begun:
            return
        readings = self.topics.take(until)
        singly = _MOST_PREDICTIONS if self._outputs.wants_predictions() else 0
        split = max(len(readings) - singly, 0)
        if split:
            self._runner.add_imu(samples_of(readings[:split], calibration))
        for reading in readings[split:]:
            self._runner.add_imu(samples_of([reading], calibration))
            if (base := self.base) and (estimate := self._runner.predict()):
                self._outputs.publish_prediction(estimate, base)

    def _listen(self) -> None:
        """Wakes for each sample only while somebody wants odometry at their rate."""
        if not self._is_expected and (self.topics.is_asked_for or self.topics.is_published()):
            self._is_expected = True
            gtsam()  # importing it on the first sample would drop a dozen frames
        received = self.topics.received
        if self._is_lossless or not self._outputs.wants_predictions():
            sleep(_IDLE_SECONDS)
        else:
            self._waiter.wait_for_any(self.topics.subscriptions, _IDLE_SECONDS)
            self.topics.read()
            with self._feeding:
                self._feed(None)
        self._refresher.note(self.topics.received > received)
