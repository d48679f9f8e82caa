"""The covariance of ORB-SLAM3's motion, which it does not give, from the points that it tracked.

A pose's covariance is the inverse of J'J, where J is the Jacobian of the tracked map points' pixels
and disparities. A step has the errors of two poses. Its drift is more a bias than a random walk,
so that is also measured: the steps' sum and the map's pose are two estimates of the same thing,
and the variance grows to cover their difference.
"""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.inliers import Inliers
from superpoint_core.geometry.poses import adjoint, inverse, pose_from_vector, vector_of
from superpoint_core.slam.camera_estimate import Motion

_SIGMAS_PER_RESIDUAL = 3.0  # the map's own errors move many points alike
_PRIOR_INFORMATION = np.eye(6)  # a metre and a radian, for what no point shows
_DISPARITY_BIAS = 0.1  # px that all points share, so that no count of them averages it out
# What calibration and the shutter add along each axis, as shares of the step for each pixel of
# residual. Rows and columns are translation, in units of the points' depth, and rotation.
_STEP_SHARES = np.array([[0.02, 0.02], [0.005, 0.04]])
_DRIFT_PER_VIEW = 30.0  # poses' covariances, each time the image has moved by a focal length
_JUMP = np.array([0.03, np.radians(2)])


def pose_covariance(points: Array, focal: float, baseline: float, sigma: float) -> Array:
    """`points` are in the camera's frame. With one camera, `baseline` is 0."""
    x, y, z = points.T
    x, y, near, zero = x / z, y / z, 1 / z, 0 * z
    across = np.array([-near, zero, x * near, x * y, -1 - x * x, y])
    down = np.array([zero, -near, y * near, 1 + y * y, -x * y, -x])
    disparity = baseline * near * np.array([zero, zero, near, y, -x, zero])
    jacobian = np.concatenate([across, down, disparity], axis=1) * focal / sigma
    return np.linalg.inv(jacobian @ jacobian.T + _PRIOR_INFORMATION)


class MotionModel:
    def __init__(self, focal: float, baseline: float) -> None:
        self._focal, self._baseline = focal, baseline
        self._seconds, self._covariance = 0.0, np.zeros((6, 6))  # of the last pose
        self._velocity, self._travelled = np.zeros(6), 0.0
        self._summed, self._most_apart = np.eye(4), np.zeros(2)

    def update(
        self,
        seconds: float,
        inliers: Inliers,
        pose: Array,
        step: Array | None,
        is_closing: bool,
        scale_sigma: float,
    ) -> Motion | None:
        """`scale_sigma` is the relative error of a scale that an IMU has given one camera."""
        points, residual = inliers.points, inliers.residual
        depth = float(np.median(points[:, 2])) if len(points) else 1.0
        disparity = self._focal * self._baseline / depth or np.inf  # one camera's unit is its own
        before = self._covariance
        sigma = _SIGMAS_PER_RESIDUAL * residual
        self._covariance = now = pose_covariance(points, self._focal, self._baseline, sigma)
        interval, self._seconds = seconds - self._seconds, seconds
        if step is None:
            self._velocity, self._summed, self._most_apart = np.zeros(6), pose, np.zeros(2)
            return None
        # While a loop closes, a keyframe and the points that it saw may move at different times.
        surprise, doubt = _sizes(vector_of(step) - self._velocity * interval), np.zeros((6, 6))
        if is_closing and (surprise > _JUMP).any():
            step, doubt = pose_from_vector(self._velocity * interval), _isotropic(surprise**2)
        self._velocity = vector_of(step) / interval
        metres, radians = _sizes(vector_of(step))
        jacobian, translation = adjoint(inverse(step)), np.r_[step[:3, 3], 0, 0, 0]
        scale = (
            np.outer(translation, translation) * (_DISPARITY_BIAS / disparity + scale_sigma) ** 2
        )
        # An error of scale stays the same until the points in view have been left behind.
        steps_alike = min(2 * self._travelled + metres, depth) / max(metres, 1e-9)
        self._travelled += metres
        in_view = np.array([metres / depth, radians])
        shared = _isotropic((_STEP_SHARES @ in_view * (depth, 1) * residual) ** 2)
        drift = _DRIFT_PER_VIEW * in_view.sum() * now + steps_alike * scale + shared
        drift += self._disagreement(step, pose)
        return Motion(
            step, jacobian @ before @ jacobian.T + now + scale + shared + doubt, drift + doubt
        )

    def _disagreement(self, step: Array, pose: Array) -> Array:
        """The variance to add, so that it covers how far the steps' sum has been from the pose."""
        self._summed = self._summed @ step
        apart = np.maximum(_sizes(vector_of(inverse(self._summed) @ pose)), self._most_apart)
        growth, self._most_apart = apart**2 - self._most_apart**2, apart
        return _isotropic(growth / 2)


def _sizes(vector: Array) -> Array:
    """Metres and radians."""
    sizes: Array = np.linalg.norm(vector.reshape(2, 3), axis=1)
    return sizes


def _isotropic(variances: Array) -> Array:
    return np.diag(np.repeat(variances, 3))
