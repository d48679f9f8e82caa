"""Rigid motions, against OpenCV's rotations."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.draws import RANDOM

from superpoint_core.geometry import covariances, poses

ANGLES = st.sampled_from([0, 1e-9, 0.3, 2, 2.2, 3, np.pi - 1e-7])


def drawn(rng, angle):
    axis = rng.standard_normal(3)
    vector = np.r_[rng.uniform(-9, 9, 3), axis / np.linalg.norm(axis) * angle]
    return vector, poses.rigid(cv2.Rodrigues(vector[3:].copy())[0], vector[:3])


@given(RANDOM, ANGLES)
def test_vectors_quaternions_and_matrices_agree(rng, angle):
    vector, pose = drawn(rng, angle)
    quaternion = np.r_[vector[3:] * np.sinc(angle / 2 / np.pi) / 2, np.cos(angle / 2)]
    for found, wanted in (
        (poses.pose_from_vector(vector), pose),
        (poses.vector_of(pose), vector),
        (poses.quaternion_of(pose), quaternion),
        (poses.pose_from(vector[:3], -3 * quaternion), pose),
        (poses.inverse(pose), np.linalg.inv(pose)),
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@given(RANDOM, ANGLES)
def test_rounding_is_taken_out_of_a_rotation(rng, angle):
    pose = drawn(rng, angle)[1]
    tidy = poses.orthonormalised(pose + 1e-7 * rng.standard_normal((4, 4)))
    np.testing.assert_allclose(tidy, pose, atol=2e-6)
    np.testing.assert_allclose(tidy[:3, :3] @ tidy[:3, :3].T, np.eye(3), atol=1e-14)


@given(RANDOM, ANGLES)
def test_the_adjoint_carries_a_small_motion(rng, angle):
    pose, small = drawn(rng, angle)[1], 1e-7 * rng.standard_normal(6)
    moved = poses.vector_of(pose @ poses.pose_from_vector(small) @ poses.inverse(pose))
    np.testing.assert_allclose(poses.adjoint(pose) @ small, moved, atol=1e-11)


@given(RANDOM, st.sampled_from([0, 1e-12, 1]), st.integers(0, 6))
def test_covariances(rng, scale, negative):
    vectors, values = np.linalg.qr(rng.standard_normal((6, 6)))[0], 10 ** rng.uniform(-6, 0, 6)
    covariance, pose = vectors * values @ vectors.T, drawn(rng, 2)[1]
    np.testing.assert_allclose(
        covariances.information_of(covariance) @ covariance, np.eye(6), atol=1e-8
    )
    moved = poses.adjoint(pose) @ covariance @ poses.adjoint(pose).T
    np.testing.assert_allclose(poses.transformed_covariance(covariance, pose), moved, atol=1e-12)
    values[:negative] *= -1
    found = covariances.positive_part(scale * vectors * values @ vectors.T)
    wanted = scale * vectors * values.clip(0) @ vectors.T
    np.testing.assert_allclose(found, wanted, atol=1e-12 * scale)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_is_not_finite_stays_so(value):
    assert np.isnan(poses.pose_from_vector(np.full(6, value))[:3, :3]).all()
    assert np.isnan(poses.vector_of(np.full((4, 4), value))[3:]).all()
