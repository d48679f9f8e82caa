"""Rigid motions as 4x4 matrices. Quaternions are x, y, z, w."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.pose_kernels import computed

_IDENTITY = np.eye(4)


def rigid(rotation: Array, shift: Array) -> Array:
    pose = _IDENTITY.copy()
    pose[:3, :3], pose[:3, 3] = np.asarray(rotation).reshape(3, 3), np.asarray(shift).ravel()
    return pose


def translation_by(shift: Array) -> Array:
    pose = _IDENTITY.copy()
    pose[:3, 3] = shift
    return pose


def pose_from(position: Array, quaternion: Array) -> Array:
    """The quaternion may have any length."""
    return computed("quaternion_to_pose", np.ravel(position), quaternion)


def quaternion_of(pose: Array) -> Array:
    """Its w is not negative."""
    return computed("pose_to_quaternion", pose)


def rotation_angle(rotation: Array) -> float:
    """In radians."""
    return float(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))


def inverse(pose: Array) -> Array:
    return computed("invert_pose", pose)


def pose_from_vector(vector: Array) -> Array:
    """From a translation and then a rotation vector."""
    return computed("vector_to_pose", vector)


def vector_of(pose: Array) -> Array:
    """The translation, and then the rotation vector."""
    return computed("pose_to_vector", pose)


def orthonormalised(pose: Array) -> Array:
    """Rounding would otherwise build up in a product of many rotations."""
    return computed("orthonormalise", pose)


def adjoint(a_from_b: Array) -> Array:
    """(6, 6): takes a small motion along b's axes to the same motion along a's."""
    return computed("pose_to_adjoint", a_from_b)


def transformed_covariance(covariance: Array, a_from_b: Array) -> Array:
    """From that of a small motion along b's axes to the same along a's."""
    return computed("transform_covariance", covariance, a_from_b)
