"""Couples an IMU to the odometry: a prior for each frame's pose, and a pose where there is none."""

from dataclasses import replace
from functools import partial

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import Concern
from superpoint_core.geometry.poses import inverse
from superpoint_core.imu import ImuSamples, ImuStatus
from superpoint_core.slam.camera_estimate import CameraEstimate, Inertial, Reckoning
from superpoint_core.slam.imu_checks import ImuChecks
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, ImuStream
from superpoint_core.slam.inertial_state import BIAS, CameraExpectation, InertialState
from superpoint_core.slam.pose_prior import PosePrior

LONGEST_BLINDNESS = 5.0  # seconds for which the IMU alone gives poses
_MOST_POSITION_SIGMA = 2.0  # metres; as when the camera goes blind before the speed is known
_LONGEST_PAUSE = 10.0  # seconds between two frames
_LONGEST_PREDICTION = 1.0  # seconds past a frame
_AGREEMENTS_NEEDED = 3  # frames, after the images have contradicted the IMU


class InertialFilter:
    """For each frame: `expect`, then `update` or `anchor` if it has a pose, then `completed`."""

    def __init__(self) -> None:
        self._stream = ImuStream()
        self._checks = ImuChecks(self._stream)
        self._state: InertialState | None = None  # kept for its biases while the IMU is interrupted
        self._expected: CameraExpectation | None = None  # None where the IMU did not carry it here
        self._sighted: Array | None = None  # the last world_from_camera, while it is carried on
        self._up_in_world: Array | None = None
        self._start: Array | None = None  # the same, as it was before this frame
        self._blind_since: float | None = None
        self._concern: Concern | None = None
        self._stamp, self._time, self._agreements = 0, 0.0, 0

    def add(self, samples: ImuSamples) -> None:
        self._stream.add(samples)

    @property
    def bridge(self) -> Reckoning | None:
        """From the last frame that had a pose to this one, if the IMU can tell."""
        expected, start = self._expected, self._start
        is_over = (
            self._blind_since is not None and self._time - self._blind_since > LONGEST_BLINDNESS
        )
        if expected is None or start is None or is_over or not self._is_sound:
            return None
        bridge = _reckoning(expected, start, self._stamp)
        return bridge if bridge.covariance[:3, :3].trace() < _MOST_POSITION_SIGMA**2 else None

    def expect(self, stamp: int) -> PosePrior | None:
        """Where the frame was taken, in the world of the last pose."""
        self._expected, self._start = None, self._sighted
        if self._stream.calibration is None:
            return None
        before, self._stamp, self._time = self._time, stamp, self._stream.time_of(stamp)
        self._concern, state = self._checks.check(stamp), self._state
        if self._checks.state in ("waiting", "refused"):  # what it has taught may be wrong
            self._state = self._sighted = self._up_in_world = None
        elif state and self._sighted is not None:
            if self._is_measured(before, self._time):
                state = self._state = state.propagated(
                    self._stream.readings, self._time + state.offset
                )
                self._expected = state.expectation()
            else:
                self._sighted = None
        return self._expected.prior if self._expected and self._is_sound else None

    def update(self, pose: Array, covariance: Array, drift: Array, is_fused: bool) -> None:
        """Takes the frame's world_from_camera. If it `is_fused`, it owes something to the prior."""
        expected = self._expected
        if expected and (is_fused or expected.prior.allows(pose, covariance)):
            measured = (pose, covariance) if is_fused else expected.prior.combined(pose, covariance)
            self._keep(expected.given(*measured).drifted(drift), pose)
            self._agreements += 1
        else:
            self._restart(pose, covariance, self._up_at(pose))
            self._agreements = 0

    def anchor(self, pose: Array, covariance: Array) -> None:
        """Takes the frame's pose among other landmarks than the last, which tells no motion."""
        if self._expected and self._state:
            self._keep(self._state.anchored(pose, covariance), pose)
        else:
            self._restart(pose, covariance, None)

    def completed(self, estimate: CameraEstimate, chart: int) -> CameraEstimate:
        """Adds what the IMU knows. Poses of one `chart` were measured among the same landmarks."""
        if self._stream.calibration is None:
            return estimate
        pose, state = estimate.world_from_camera, self._state if self._sighted is not None else None
        bridge = self.bridge if pose is None or self._blind_since is not None else None
        if pose is not None:
            self._blind_since = None
            self._checks.compare(self._stamp, pose, chart)
        elif self._blind_since is None:
            self._blind_since = self._time
        up, up_sigma = state.up() if state else (None, 0.0)
        inertial = None
        if state and self._is_sound and (bridge or pose is not None):
            inertial = Inertial(bridge, partial(self._predict, state))
        return replace(
            estimate,
            warnings=estimate.warnings + ((self._concern,) if self._concern else ()),
            up=up,
            up_sigma=up_sigma,
            imu=self._status(),
            inertial=inertial,
        )

    @property
    def _is_sound(self) -> bool:
        return self._agreements >= _AGREEMENTS_NEEDED

    def _is_measured(self, start: float, end: float) -> bool:
        is_whole = self._checks.state == "used" and not self._checks.flaws.within(start, end)
        return is_whole and 0 < end - start <= _LONGEST_PAUSE

    def _up_at(self, pose: Array) -> Array | None:
        return None if self._up_in_world is None else self._up_in_world @ pose[:3, :3]

    def _restart(self, pose: Array, covariance: Array, up: Array | None) -> None:
        calibration, self._expected = self._stream.calibration, None
        if calibration is None or self._checks.state != "used":
            self._up_in_world = None if up is None else self._up_in_world
            return
        state = self._state or InertialState.unplaced(calibration)
        state = state.restarted(self._stream.readings, self._time + state.offset, up)
        self._keep(state.anchored(pose, covariance), pose)

    def _keep(self, state: InertialState, pose: Array) -> None:
        self._state, self._sighted, self._up_in_world = state, pose, pose[:3, :3] @ state.up()[0]

    def _predict(self, state: InertialState) -> Reckoning | None:
        readings = self._stream.readings
        newest = float(readings.times[-1])
        if not 0 < newest - state.time <= _LONGEST_PREDICTION:
            return None
        start = state.world_from_imu @ inverse(state.camera_from_imu)
        state = state.from_here().propagated(readings, newest)
        return _reckoning(state.expectation(), start, self._stream.stamp_of(newest - state.offset))

    def _status(self) -> ImuStatus:
        checks, state = self._checks, self._state
        if state is None:
            return ImuStatus(checks.state, is_confirmed=checks.is_confirmed)
        bias, shift = state.values[BIAS], state.calibration.time_shift + state.offset
        return ImuStatus(
            checks.state, bias[GYROSCOPE], bias[ACCELEROMETER], shift, checks.is_confirmed
        )


def _reckoning(expected: CameraExpectation, start: Array, stamp: int) -> Reckoning:
    step = inverse(start) @ expected.prior.world_from_camera
    return Reckoning(stamp, step, expected.prior.covariance, *expected.state.velocity())
