"""The ways in which an IMU may differ from the camera's motion, each fitted by least squares."""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.slam.imu_stream import ACCELEROMETER, GYROSCOPE, Readings

USUAL_DELAY = 0.05  # seconds; up to this, the estimator finds the time shift itself
_DELAY_STEP = 0.01
_SIGNS = np.array(list(product((1.0, -1.0), repeat=3)))
# What a sound IMU may differ by: an amount, and a share of the motion.
_RATE_NOISE, _RATE_SHARE = 0.02, 0.07  # rad/s; a mount that is 4 degrees off
_FORCE_NOISE, _FORCE_SHARE = 0.15, 0.3  # m/s²
_TELLING_RATE = 0.05
_WEIGHT_OF_MEAN = 0.1  # a constant difference of rate may be the bias
_EXPLAINS = 0.4  # the share of the misfit that an explanation may leave
_AS_GOOD = 1.5  # within this factor of the best misfit, the simpler explanation is given
_UNEXPLAINED_SHARE = 0.5
_STRIDE = 2  # steps to each side, over which an acceleration is measured

DISAGREES = InputWarning(
    "imu_disagrees",
    "the IMU does not follow the motion in the images, so it is not used: check that it is fixed "
    "to the camera, its units, its noise densities, and that frames are stamped when exposed",
)
_DEGREES = InputWarning(
    "imu_in_degrees",
    "the gyroscope reads 57 times the rotation in the images, so the IMU is not used: its unit "
    "seems to be degrees a second, and must be rad/s",
)


class Mismatch(NamedTuple):
    warning: InputWarning
    correction: Array | None = None  # (3, 3): what would put the readings right, if anything
    delay: float = 0.0
    is_of_forces: bool = False


def _size(vectors: Array) -> Array:
    """The mean length over the steps. Unlike squares, it bears a few that went wrong."""
    return np.sqrt((vectors * vectors).sum(axis=-1)).mean(axis=-1)


def _without_bias(rates: Array) -> Array:
    return rates - (1 - _WEIGHT_OF_MEAN) * rates.mean(axis=-2, keepdims=True)


class Rotations:
    """The mean angular velocity in each step, by the images and by the gyroscope."""

    def __init__(self, times: Array, poses: Array, usable: Array, integral: Readings) -> None:
        self._starts, self._ends = times[:-1][usable], times[1:][usable]
        self._integral = Readings(integral.times, integral.values[:, GYROSCOPE])
        steps = (poses[:-1, :3, :3].transpose(0, 2, 1) @ poses[1:, :3, :3])[usable]
        angles = np.array([cv2.Rodrigues(step)[0].ravel() for step in steps])
        self._seen = _without_bias(angles / (self._ends - self._starts)[:, None])
        self._motion = float(_size(self._seen))
        self._allowed = _RATE_NOISE + _RATE_SHARE * self._motion
        self.are_telling = self._motion > _TELLING_RATE

    def usual_delay(self, guess: float) -> tuple[float, bool]:
        """The small delay that fits, and whether the two then agree."""
        if self._misfit(self._measured(guess)) < self._allowed / 2:
            return guess, True
        delay, misfit = self._best_delay(USUAL_DELAY)
        return delay, misfit < self._allowed

    def mismatch(self, usual_delay: float, longest_delay: float) -> Mismatch | None:
        """Where they do not agree. None if that may be the images' own noise."""
        measured = self._measured(usual_delay)
        misfit = self._misfit(measured)
        delays = np.arange(-USUAL_DELAY, USUAL_DELAY * 1.01, _DELAY_STEP)
        options = [
            min((fit(delay) for delay in delays), key=self._misfit_of)
            for fit in (self._as_scale, self._as_mount)
        ]
        options[1:1] = [self._as_sign(options[1].delay)]
        delay = self._best_delay(longest_delay)[0]
        options.insert(0 if abs(delay) < 10 * USUAL_DELAY else len(options), _delayed(delay))
        misfits = [self._misfit_of(option) for option in options]
        limit = min(_AS_GOOD * min(misfits), _EXPLAINS * min(misfit, self._motion))
        for option, left in zip(options, misfits, strict=True):
            if left <= limit:
                return option
        typical = np.median(np.linalg.norm(measured - self._seen, axis=1))
        is_gross = typical > 2 * _RATE_NOISE + _UNEXPLAINED_SHARE * self._motion
        return Mismatch(DISAGREES) if is_gross else None

    def refute(self, earlier: Mismatch, delay: float) -> bool:
        """Where they agree: whether they would not, if the `earlier` mismatch still held."""
        if earlier.correction is None:
            return self.are_telling
        return self._misfit_of(earlier) > max(
            self._allowed, 2 * self._misfit(self._measured(delay))
        )

    def _measured(self, delays: Array | float) -> Array:
        delays = np.asarray(delays)[..., None]
        angles = self._integral.at(self._ends + delays) - self._integral.at(self._starts + delays)
        return _without_bias(angles / (self._ends - self._starts)[:, None])

    def _misfit(self, rates: Array) -> float:
        return float(_size(rates - self._seen))

    def _misfit_of(self, mismatch: Mismatch) -> float:
        assert mismatch.correction is not None
        return self._misfit(self._measured(mismatch.delay) @ mismatch.correction.T)

    def _best_delay(self, longest: float) -> tuple[float, float]:
        delays = np.arange(-longest, longest + _DELAY_STEP / 2, _DELAY_STEP)
        # Of two that fit a repeating motion alike, the shorter is the likelier.
        misfits = _size(self._measured(delays) - self._seen)
        best = (misfits * (1 + np.abs(delays))).argmin()
        return float(delays[best]), float(misfits[best])

    def _as_scale(self, delay: float) -> Mismatch:
        scale = max(float(_size(self._measured(delay))), 1e-9) / max(self._motion, 1e-9)
        warning = InputWarning(
            "imu_scale",
            f"the gyroscope reads {scale:.3g} times the rotation in the images, so the IMU is not "
            "used: its unit must be rad/s. Check the range that its driver assumes",
        )
        return Mismatch(_DEGREES if 45 < scale < 70 else warning, np.eye(3) / scale, delay)

    def _as_sign(self, delay: float) -> Mismatch:
        """One reversed axis, or all three. Two are a rotation."""
        mirrors = _SIGNS[_SIGNS.prod(axis=1) < 0]
        misfits = _size(self._measured(delay) * mirrors[:, None] - self._seen)
        signs = mirrors[misfits.argmin()]
        return Mismatch(_reversed("gyroscope", signs), np.diag(signs), delay)

    def _as_mount(self, delay: float) -> Mismatch:
        """Kabsch's method. Where the camera turned about one axis only, the smallest rotation."""
        products = self._seen.T @ self._measured(delay)
        u, _, vt = np.linalg.svd(products + 1e-3 * np.linalg.norm(products) * np.eye(3))
        rotation = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
        vector = cv2.Rodrigues(rotation)[0].ravel()
        angle = np.linalg.norm(vector)
        axis = ", ".join(f"{part:.2f}" for part in (vector / max(angle, 1e-9)).round(2) + 0.0)
        text = (
            f"the gyroscope matches the images only when turned by {np.degrees(angle):.0f}° about "
            f"its axis ({axis}), so the IMU is not used: correct its mount or its frame_id"
        )
        return Mismatch(InputWarning("imu_mount", text), rotation, delay)


def _delayed(delay: float) -> Mismatch:
    order = "after" if delay > 0 else "before"
    text = (
        f"the gyroscope shows each rotation {abs(delay):.2f} s {order} "
        f"the images do, so the IMU is not used: add {delay:.2f} to imu_time_shift"
    )
    return Mismatch(InputWarning("imu_delay", text), np.eye(3), delay)


def _reversed(sensor: str, signs: Array) -> InputWarning:
    axes = ", ".join(name for name, sign in zip("xyz", signs, strict=True) if sign < 0)
    rule = "the upward axis reads +9.8 m/s² at rest"
    rule = "rotations are right-handed" if sensor == "gyroscope" else rule
    return InputWarning(
        "imu_sign",
        f"the {sensor} matches the images only with the opposite sign on {axes}, so the IMU is not "
        f"used: by REP 145, {rule}",
    )


class Accelerations:
    """Second differences of the path, by the images and by the accelerometer.

    Both are along the world's axes and less their mean, which takes gravity out.
    """

    def __init__(
        self, times: Array, poses: Array, usable: Array, integral: Readings, is_metric: bool
    ) -> None:
        seconds, self._is_metric = np.diff(times)[:, None], is_metric
        gains = np.diff(integral.at(times)[:, ACCELEROMETER], axis=0)
        rotations = (poses[1:, :3, :3] + poses[:-1, :3, :3]) / 2
        gains = (rotations * gains[:, None]).reshape(-1, 9)  # each axis's own part
        travel = ((gains.cumsum(axis=0) - gains / 2) * seconds).cumsum(axis=0)
        paths = np.column_stack([poses[:, :3, 3], np.concatenate([0 * travel[:1], travel])])
        spans = (times[_STRIDE:] - times[:-_STRIDE])[:, None]
        speeds = (paths[_STRIDE:] - paths[:-_STRIDE]) / spans
        changes = 2 * (speeds[_STRIDE:] - speeds[:-_STRIDE]) / (spans[_STRIDE:] + spans[:-_STRIDE])
        changes = changes[np.convolve(~usable, np.ones(2 * _STRIDE), "valid") == 0]
        changes = (
            changes - changes.mean(axis=0) if len(changes) > 2 * _STRIDE else np.zeros((1, 12))
        )
        self._seen, self._by_axis = changes[:, :3], changes[:, 3:].reshape(-1, 3, 3)
        self._measured = self._by_axis.sum(axis=2)
        if not is_metric:
            self._seen = self._seen * _size(self._measured) / max(float(_size(self._seen)), 1e-9)
        self._motion = float(_size(self._seen))
        self._allowed = _FORCE_NOISE + _FORCE_SHARE * self._motion
        self._as_it_is = self._misfit(np.eye(3))

    def confirm(self) -> bool:
        return self._motion > _FORCE_NOISE and self._as_it_is < _UNEXPLAINED_SHARE * self._motion

    def mismatch(self) -> Mismatch | None:
        if self._as_it_is < self._allowed:
            return None
        signs = min(_SIGNS, key=lambda each: self._misfit(np.diag(each)))
        if self._misfit(np.diag(signs)) < _EXPLAINS * self._as_it_is:
            return Mismatch(_reversed("accelerometer", signs), np.diag(signs), is_of_forces=True)
        scale = self._motion / max(float(_size(self._measured)), 1e-9)
        left = self._misfit(np.eye(3) * scale)
        if self._is_metric and left < _EXPLAINS * min(self._as_it_is, self._motion):
            text = (
                f"the images show {scale:.2g} times the accelerations that the IMU measures, so it "
                "is not used: check depth_scale, or the stereo baseline"
            )
            return Mismatch(InputWarning("imu_scale", text), np.eye(3) * scale, is_of_forces=True)
        return None

    def refute(self, earlier: Mismatch) -> bool:
        assert earlier.correction is not None
        return self.confirm() and self._misfit(earlier.correction) > 2 * self._as_it_is

    def _misfit(self, correction: Array) -> float:
        return float(_size(self._by_axis @ correction.diagonal() - self._seen))
