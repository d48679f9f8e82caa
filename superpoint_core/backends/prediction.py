"""The robot between frames, as the IMU carries it on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from superpoint_core.arrays import Array
from superpoint_core.backends import uncertainty
from superpoint_core.backends.estimate import BodyPose, Estimate, Twist
from superpoint_core.backends.planar import IN_PLANE, flattened, flattened_covariance
from superpoint_core.geometry.poses import adjoint, inverse, transformed_covariance
from superpoint_core.slam.camera_estimate import Reckoning


def twist_of(reckoning: Reckoning, body_from_camera: Array, planar: bool) -> Twist:
    velocity = adjoint(body_from_camera) @ reckoning.velocity
    covariance = transformed_covariance(reckoning.velocity_covariance, body_from_camera)
    if planar:
        return Twist(velocity * IN_PLANE, flattened_covariance(covariance))
    return Twist(velocity, covariance)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Holds nothing that the next frame changes, so any thread may use it."""

    estimate: Estimate
    reckon: Callable[[], Reckoning | None]
    body_from_camera: Array
    planar: bool

    def newest(self) -> Estimate | None:
        last, reckoning, mount = self.estimate, self.reckon(), self.body_from_camera
        if reckoning is None or last.pose is None:
            return None
        step = mount @ reckoning.start_from_camera @ inverse(mount)
        error = transformed_covariance(reckoning.covariance, mount)
        pose = self._moved(last.pose, step, error)
        unaided = last.unaided
        if unaided:
            unaided = pose if unaided is last.pose else self._moved(unaided, step, error)
        twist = twist_of(reckoning, mount, self.planar)
        return replace(
            last, stamp=reckoning.stamp, pose=pose, unaided=unaided, twist=twist, loops=()
        )

    def _moved(self, start: BodyPose, step: Array, error: Array) -> BodyPose:
        def move(pose: Array, covariance: Array) -> tuple[Array, Array]:
            moved = pose @ step
            total = uncertainty.from_ros(covariance, pose) + transformed_covariance(error, moved)
            total = uncertainty.as_ros(total, moved)
            return (
                (flattened(moved), flattened_covariance(total)) if self.planar else (moved, total)
            )

        return BodyPose(
            *move(start.map_from_body, start.map_covariance),
            *move(start.odom_from_body, start.odom_covariance),
            start.map_from_odom,
        )
