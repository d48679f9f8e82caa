"""Rigid motions as 4x4 matrices. Quaternions are x, y, z, w."""

import math

import cv2
import numpy as np

from superpoint_core.arrays import Array

_IDENTITY = np.eye(4)


def rigid(rotation: Array, shift: Array) -> Array:
    pose = _IDENTITY.copy()
    pose[:3, :3], pose[:3, 3] = np.asarray(rotation).reshape(3, 3), np.asarray(shift).ravel()
    return pose


def pose_from(position: Array, quaternion: Array) -> Array:
    axis, length = quaternion[:3], np.linalg.norm(quaternion[:3])
    vector = axis * 2 * np.arctan2(length, quaternion[3]) / max(length, 1e-12)
    return rigid(cv2.Rodrigues(vector)[0], position)


def quaternion_of(pose: Array) -> Array:
    vector = cv2.Rodrigues(np.ascontiguousarray(pose[:3, :3]))[0].ravel().tolist()
    angle = math.hypot(*vector)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return np.array([*(each * scale for each in vector), math.cos(angle / 2)])


def rotation_angle(rotation: Array) -> float:
    """In radians."""
    return float(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))


def inverse(pose: Array) -> Array:
    rotation = pose[:3, :3].T
    return rigid(rotation, -rotation @ pose[:3, 3])


def pose_from_vector(vector: Array) -> Array:
    """From a translation and then a rotation vector."""
    return rigid(cv2.Rodrigues(np.array(vector[3:], np.float64))[0], vector[:3])


def vector_of(pose: Array) -> Array:
    """The translation, and then the rotation vector."""
    return np.concatenate([pose[:3, 3], cv2.Rodrigues(pose[:3, :3].copy())[0].ravel()])


def adjoint(a_from_b: Array) -> Array:
    """(6, 6): takes a small motion along b's axes to the same motion along a's."""
    rotation, (x, y, z) = a_from_b[:3, :3], a_from_b[:3, 3]
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    matrix[:3, 3:] = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ rotation
    return matrix
