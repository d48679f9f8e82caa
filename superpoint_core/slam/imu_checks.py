"""Says whether an IMU can be used at each frame, and if not, why."""

from collections import deque

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.imu import ImuState
from superpoint_core.slam.imu_comparison import LONGEST_STEP, ImuComparison
from superpoint_core.slam.imu_flaws import LONGEST_INTERVAL, ImuFlaws
from superpoint_core.slam.imu_mismatches import DISAGREES
from superpoint_core.slam.imu_stream import ACCELEROMETER, ImuStream, Readings

GRAVITY = 9.81
# All in seconds.
_PATIENCE = 0.5  # before missing or odd samples are reported
_REMEMBERED = 1.0  # a gap or saturation is reported for so long
_OTHER_CLOCK = 1.0
_GRAVITY_WINDOW, _GRAVITY_PERIOD = 2.0, 0.25
_SPARSE_FRAMES, _MOST_CONTRADICTIONS = 8, 4  # counts

_SILENT = InputWarning("imu_silent", "the IMU has sent no samples: check its topic, and its driver")
_STOPPED = InputWarning("imu_stopped", "the IMU's samples have stopped, so it is not used")
_IN_G = InputWarning(
    "imu_in_g",
    "the accelerometer reads about 1 and not 9.8, so the IMU is not used: its unit seems to be g, "
    "and must be m/s²",
)
_NO_GRAVITY = InputWarning(
    "imu_without_gravity",
    "the accelerometer's readings hold no gravity, so the IMU is not used: give the raw readings, "
    "in which the upward axis shows +9.8 m/s² at rest",
)


class ImuChecks:
    """Needs no estimator, so every back-end can use it."""

    def __init__(self, stream: ImuStream) -> None:
        self._stream, self.flaws, self._comparison = stream, ImuFlaws(), ImuComparison()
        self.state: ImuState = "waiting"
        self._time = self._gravity_time = -np.inf
        self._missing_since: float | None = None
        self._is_sparse, self._contradictions = False, deque[bool](maxlen=_SPARSE_FRAMES)
        self._received, self._received_at = 0, -np.inf
        self._has_gravity, self._gravity_fault = False, None  # type: bool, InputWarning | None

    @property
    def is_confirmed(self) -> bool:
        """Whether both sensors have been seen to follow the camera's motion."""
        return self._comparison.is_confirmed

    @property
    def is_credible(self) -> bool:
        """The same, or else that they have been watched for a while without seeming wrong."""
        return self._comparison.is_credible

    def check(self, stamp: int) -> InputWarning | None:
        """Before each frame. It sets `state`."""
        time, readings = self._stream.time_of(stamp), self._stream.readings
        if time < self._time:
            self._missing_since, self._gravity_time, self._received_at = None, -np.inf, time
        self._time, self._is_sparse = time, time - self._time >= LONGEST_STEP
        if self._stream.received != self._received:
            self._received, self._received_at = self._stream.received, time
            if len(readings):
                self.flaws.scan(readings)
        if not self.covers(readings, time):
            return self._without_samples(readings, time)
        self._missing_since = None
        if not self._has_gravity or time - self._gravity_time >= _GRAVITY_PERIOD:
            self._check_gravity(readings.around(time - _GRAVITY_WINDOW, time), time)
        if self.is_confirmed:
            self._contradictions.clear()
        disagrees = sum(self._contradictions) > _MOST_CONTRADICTIONS
        if fault := self._gravity_fault or self._comparison.fault or disagrees and DISAGREES:
            self.state = "refused"
            return fault
        if not self._has_gravity or self._comparison.is_suspect:
            self.state = "waiting"
        else:
            is_flawed = self.flaws.within(time - LONGEST_INTERVAL, time)
            self.state = "interrupted" if is_flawed else "used"
        return self.flaws.within(time - _REMEMBERED, time)

    def compare(
        self, stamp: int, world_from_camera: Array, world: int, is_metric: bool = True
    ) -> None:
        """After each frame that the images have placed. The next `check` shows the outcome."""
        if calibration := self._stream.calibration:
            pose = world_from_camera @ calibration.camera_from_imu
            self._comparison.add(self._stream.time_of(stamp), pose, world)
            self._comparison.judge(self._stream.readings, self.flaws, is_metric)

    def note_agreement(self, agrees: bool) -> None:
        """Of a frame with an estimator's prediction. It serves where frames are far apart."""
        if self._is_sparse:
            self._contradictions.append(not agrees)

    @staticmethod
    def covers(readings: Readings, time: float) -> bool:
        times, slack = readings.times, LONGEST_INTERVAL
        return bool(len(times)) and bool(times[0] - slack <= time <= times[-1] + slack)

    def _without_samples(self, readings: Readings, time: float) -> InputWarning | None:
        self._missing_since = time if self._missing_since is None else self._missing_since
        if self.state == "used":
            self.state = "interrupted"
        if time - self._missing_since < _PATIENCE:
            return self._gravity_fault or self._comparison.fault
        if not len(readings):
            return _SILENT
        ahead = readings.times[-1] - time
        if ahead < 0 and time - self._received_at >= _PATIENCE * 0.9:
            return _STOPPED
        if -_OTHER_CLOCK < ahead < 0:
            return InputWarning(
                "imu_late",
                f"the IMU's newest sample is {-ahead:.2f} s older than each frame, so it is not "
                "used: its messages come late, or its clock is behind the camera's",
            )
        self.state = "refused"
        return InputWarning(
            "imu_clock",
            f"the IMU's stamps are {abs(ahead):.2f} s {'ahead of' if ahead > 0 else 'behind'} the "
            "camera's, so it is not used: stamp both by one clock, or give imu_time_shift",
        )

    def _check_gravity(self, readings: Readings, time: float) -> None:
        self._gravity_time, forces = time, readings.values[:, ACCELEROMETER]
        mean = forces.mean(axis=0)
        size, steady = (
            np.sqrt(np.einsum("ij,ij", forces, forces) / len(forces)),
            np.linalg.norm(mean),
        )
        # Vibration and turning make the two differ, and gravity then lies between them.
        self._has_gravity = bool(steady < 1.4 * GRAVITY and size > 0.7 * GRAVITY)
        if self._has_gravity:
            self._gravity_fault = None
        elif self._gravity_fault or readings.times[-1] - readings.times[0] < _PATIENCE:
            return
        elif 0.85 < size < 1.25 and steady > 0.8 * size:
            self._gravity_fault = _IN_G
        elif size < GRAVITY:
            self._gravity_fault = _NO_GRAVITY
        else:
            self._gravity_fault = InputWarning(
                "imu_scale",
                f"the accelerometer reads about {steady:.0f} and not 9.8, so the IMU is not used: "
                "its unit must be m/s²",
            )
