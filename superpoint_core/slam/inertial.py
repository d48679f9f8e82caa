"""Couples an IMU to the odometry: a prior for each frame's pose, and a pose where there is none."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import inverse
from superpoint_core.imu import ImuSamples, ImuStatus
from superpoint_core.slam.camera_estimate import CameraEstimate, Inertial, Motion, Reckoning
from superpoint_core.slam.imu_checks import ImuChecks
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, ImuStream
from superpoint_core.slam.inertial_state import CameraExpectation, InertialState
from superpoint_core.slam.inertial_trial import InertialTrial
from superpoint_core.slam.pose_prior import PosePrior

LONGEST_BLINDNESS = 5.0  # seconds for which the IMU alone gives poses
_MOST_POSITION_SIGMA = 2.0  # metres; as when the camera goes blind before the speed is known
_LONGEST_PAUSE = 10.0  # seconds between two frames
_LONGEST_PREDICTION = 1.0  # seconds past a frame
# Seconds. A crowd that has just set off cannot be told from the room until it has come some way.
_DOUBTS_IMAGES_FOR = 0.25
_AGREEMENTS_NEEDED = 3  # frames, after the images have contradicted the IMU


class InertialFilter:
    """For each frame: `expect`, then `update` or `place` if it has a pose, then `completed`."""

    def __init__(self) -> None:
        self._stream = ImuStream()
        self._checks = ImuChecks(self._stream)
        self._state: InertialState | None = None  # kept for its biases while the IMU is interrupted
        self._last_pose: Array | None = None  # world_from_camera, while the IMU carries it on
        self._up_in_world: Array | None = None
        self._blind_since: float | None = None
        self._trial: InertialTrial | None = None
        self._agreements, self._agreed_at = 0, 0.0
        # Of the present frame.
        self._stamp, self._time = 0, 0.0
        self._warning: InputWarning | None = None
        self._expected: CameraExpectation | None = None
        self._reckon: Callable[[], Reckoning] | None = None

    def add(self, samples: ImuSamples) -> None:
        self._stream.add(samples)

    def expect(self, stamp: int) -> PosePrior | None:
        """Where the frame was taken, in the world of the last pose."""
        self._expected = self._reckon = None
        if (calibration := self._stream.calibration) is None:
            return None
        before, self._stamp, self._time = self._time, stamp, self._stream.time_of(stamp)
        self._warning = self._checks.check(stamp)
        if self._checks.state in ("waiting", "refused"):  # what it has taught may be wrong
            self._state = self._up_in_world = None
        if not (self._state and self._can_carry_on(before)):
            self._last_pose = self._trial = None
        if self._state is None or self._last_pose is None:
            return None
        state = replace(self._state, calibration=calibration)
        self._state = state.propagated(self._stream.readings, self._time + state.offset)
        self._expected = self._state.expectation()
        if not self._is_sound:
            return None
        self._reckon = partial(_reckoning, self._expected, self._last_pose, stamp)
        return self._expected.prior if self._checks.is_credible else None

    def bridge(self) -> Reckoning | None:
        """From the last frame that had a pose to this one, if the IMU can tell."""
        if self._reckon is None or self._blind_seconds > LONGEST_BLINDNESS:
            return None
        bridge = self._reckon()
        return bridge if bridge.covariance[:3, :3].trace() < _MOST_POSITION_SIGMA**2 else None

    def update(self, pose: Array, covariance: Array, drift: Array, is_fused: bool) -> None:
        """Takes the frame's world_from_camera. If it `is_fused`, the prior is in it already."""
        if expected := self._expected:
            fused = (pose, covariance) if is_fused else expected.prior.combined(pose, covariance)
            gains = expected.gains_after(*fused)
            agrees = is_fused or expected.prior.allows(pose, covariance)
            self._checks.note_agreement(agrees)
            if agrees:
                self._keep(replace(expected.given(*fused).drifted(drift), gains=gains), pose)
                self._agreements, self._agreed_at = self._agreements + 1, self._time
                return
            self._state = replace(expected.state, gains=gains)
            if self._is_sound and self._time - self._agreed_at < _DOUBTS_IMAGES_FOR:
                self._last_pose, self._trial = pose, None
                return
        up = None if self._up_in_world is None else self._up_in_world @ pose[:3, :3]
        self._restart(pose, covariance, up)

    def place(self, pose: Array, covariance: Array) -> None:
        """Takes the frame's pose among other landmarks than the last, which tells no motion."""
        if self._state and self._last_pose is not None:
            self._keep(self._state.placed(pose, covariance), pose)
        else:
            self._up_in_world = None
            self._restart(pose, covariance, None)

    def start_trial(self, pose: Array, covariance: Array) -> None:
        """A new local map starts at the end of the `bridge`."""
        assert self._state and self._last_pose is not None
        self._trial = InertialTrial(self._state, self._last_pose, pose, covariance)

    def follow_trial(self, pose: Array, covariance: Array, drift: Array, is_wary: bool) -> bool:
        """Whether the new map's motion is the one that the IMU has measured."""
        readings, trial = self._stream.readings, self._trial
        return trial is not None and trial.follow(
            readings, self._time, pose, covariance, drift, is_wary
        )

    def adopt_trial(self, pose: Array) -> tuple[Array, Motion]:
        """How the new map must be moved, and the motion since the lost map's last frame."""
        assert self._trial
        state, move, motion = self._trial.outcome(pose)
        self._keep(state, move @ pose)
        return move, motion

    def completed(self, estimate: CameraEstimate, local_map: int) -> CameraEstimate:
        """Adds what the IMU knows. `local_map` changes whenever the poses may have jumped."""
        if self._stream.calibration is None:
            return estimate
        pose = estimate.world_from_camera
        state = self._state if self._last_pose is not None else None
        bridge = self.bridge() if pose is None or self._blind_since is not None else None
        if pose is not None:
            self._blind_since = None
            self._checks.compare(self._stamp, pose, local_map)
        elif self._blind_since is None:
            self._blind_since = self._time
        inertial = None
        if state and bridge:  # the images may just have corrected the velocity
            velocity, covariance = state.velocity()
            bridge = replace(bridge, velocity=velocity, velocity_covariance=covariance)
        if state and (bridge or pose is not None):
            inertial = Inertial(bridge, partial(self._predict, state if self._is_sound else None))
        up, up_sigma = state.up() if state else (None, 0.0)
        return replace(
            estimate,
            warnings=estimate.warnings + ((self._warning,) if self._warning else ()),
            up=up,
            up_sigma=up_sigma,
            imu=self._status(),
            inertial=inertial,
        )

    @property
    def _is_sound(self) -> bool:
        return self._agreements >= _AGREEMENTS_NEEDED

    @property
    def _blind_seconds(self) -> float:
        return 0.0 if self._blind_since is None else self._time - self._blind_since

    def _can_carry_on(self, since: float) -> bool:
        checks, seconds = self._checks, self._time - since
        is_measured = checks.state == "used" and not checks.flaws.within(since, self._time)
        return is_measured and seconds > 0 and max(seconds, self._blind_seconds) <= _LONGEST_PAUSE

    def _restart(self, pose: Array, covariance: Array, up: Array | None) -> None:
        calibration, self._agreements = self._stream.calibration, 0
        if calibration and self._checks.state == "used":
            state = self._state or InertialState.unplaced(calibration)
            state = state.restarted(self._stream.readings, self._time + state.offset, up)
            self._keep(state.placed(pose, covariance), pose)

    def _keep(self, state: InertialState, pose: Array) -> None:
        self._state, self._last_pose, self._trial = state, pose, None
        self._up_in_world = pose[:3, :3] @ state.up()[0]

    def _predict(self, state: InertialState | None) -> Reckoning | None:
        readings = self._stream.readings
        newest = float(readings.times[-1])
        if state is None or not 0 < newest - state.time <= _LONGEST_PREDICTION:
            return None
        start = state.world_from_imu @ inverse(state.camera_from_imu)
        state = state.from_here().propagated(readings, newest)
        return _reckoning(state.expectation(), start, self._stream.stamp_of(newest - state.offset))

    def _status(self) -> ImuStatus:
        checks, state = self._checks, self._state
        if state is None:
            return ImuStatus(checks.state, is_confirmed=checks.is_confirmed)
        bias, shift = state.biases(), state.calibration.time_shift + state.offset
        return ImuStatus(
            checks.state, bias[GYROSCOPE], bias[ACCELEROMETER], shift, checks.is_confirmed
        )


def _reckoning(expected: CameraExpectation, start: Array, stamp: int) -> Reckoning:
    step = inverse(start) @ expected.prior.world_from_camera
    return Reckoning(stamp, step, expected.prior.covariance, *expected.state.velocity())
