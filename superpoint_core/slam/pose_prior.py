"""Where an IMU expects the camera, before the frame is looked at."""

from dataclasses import dataclass

from superpoint_core.arrays import Array
from superpoint_core.geometry.covariances import information_of
from superpoint_core.geometry.poses import inverse, pose_from_vector, vector_of

_MOST_CHI2 = 40.0  # for six degrees of freedom; real errors have long tails
_MOST_CHI2_IF_WARY = 8.0  # where a wrong pose is likely, and refusing a right one costs little
_SHARP = 0.05  # metres and radians


@dataclass(frozen=True, eq=False)
class PosePrior:
    world_from_camera: Array
    covariance: Array

    @property
    def is_sharp(self) -> bool:
        """Whether it says where in the image each landmark must be, to first order."""
        return bool(self.covariance.trace() < _SHARP**2)

    def error_of(self, world_from_camera: Array) -> Array:
        return vector_of(inverse(self.world_from_camera) @ world_from_camera)

    def allows(self, world_from_camera: Array, covariance: Array, is_wary: bool = False) -> bool:
        """Whether a pose that was measured without it can be the same."""
        error = self.error_of(world_from_camera)
        limit = _MOST_CHI2_IF_WARY if is_wary else _MOST_CHI2
        return bool(error @ information_of(self.covariance + covariance) @ error < limit)

    def combined(self, world_from_camera: Array, covariance: Array) -> tuple[Array, Array]:
        """With a pose that was measured without it."""
        gain = self.covariance @ information_of(self.covariance + covariance)
        pose = self.world_from_camera @ pose_from_vector(gain @ self.error_of(world_from_camera))
        return pose, gain @ covariance
