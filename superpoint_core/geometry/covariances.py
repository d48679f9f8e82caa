"""The 6x6 covariances of poses."""

from superpoint_core.arrays import Array
from superpoint_core.geometry.pose_kernels import computed


def information_of(covariance: Array) -> Array:
    """Its inverse. It must be positive definite."""
    return computed("invert_covariance", covariance)


def positive_part(difference: Array) -> Array:
    """The nearest covariance to a symmetric matrix."""
    return computed("drop_negative_eigenvalues", difference)
