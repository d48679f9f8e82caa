"""The reference odometry, on made-up landmarks whose true poses are known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from superpoint_core.backends.odometry import Odometry
from superpoint_core.frontend.descriptors import normalised
from superpoint_core.frontend.features import Features

FOCAL, CENTRE, BASELINE = 500.0, np.array([320.0, 240.0]), 0.5


def pose_of(yaw=0.0, forward=0.0):
    pose = np.eye(4)
    pose[:3, :3], pose[2, 3] = cv2.Rodrigues(np.array([0.0, yaw, 0.0]))[0], forward
    return pose


def last_position(points, poses, disparity_error=0.0, noise=0.3, sweeps=None, without_depth=()):
    random, odometry = np.random.default_rng(1), Odometry(binary=False)
    descriptors = normalised(random.standard_normal((len(points), 64), np.float32))
    for frame, (pose, sweep) in enumerate(zip(poses, sweeps or [0] * len(poses), strict=True)):
        local = (points - pose[:3, 3]) @ pose[:3, :3]
        row_times = local[:, 1:2] / local[:, 2:] * FOCAL / 480
        local += np.cross(local, sweep * row_times * (0, 1, 0))
        pixels = local[:, :2] / local[:, 2:] * FOCAL + CENTRE
        shown = (np.abs(pixels - CENTRE) < CENTRE).all(axis=1) & (np.abs(local[:, 2] - 21) < 19)
        pixels = np.float32(random.normal(pixels[shown], noise))
        disparity = random.normal(FOCAL * BASELINE / local[shown, 2] + disparity_error, noise / 2)
        features = Features(
            keypoints=pixels,
            scores=np.ones(len(pixels), np.float32),
            descriptors=descriptors[shown],
            binary_descriptors=np.zeros((len(pixels), 32), np.uint8),
            image_size=(640, 480),
            weights_id="made up",
            undistorted_keypoints=pixels,
            intrinsics=np.array([FOCAL, FOCAL, *CENTRE]),
            depth=FOCAL * BASELINE / disparity,
            baseline=BASELINE,
        )
        if frame in without_depth:
            features = replace(features, depth=np.zeros(0, np.float32), baseline=0.0)
        estimate, tracked = odometry.update(features)
        assert tracked
    return estimate[:3, 3]


def test_a_constant_error_of_disparity_does_not_change_the_scale():
    points = np.random.default_rng(0).uniform((-12, -4, 0), (12, 4, 70), (900, 3))
    poses = [pose_of(forward=metres) for metres in range(31)]
    assert abs(last_position(points, poses, disparity_error=0.3)[2] - 30) < 0.15


def test_a_camera_that_swings_away_and_back_finds_its_old_landmarks():
    points = np.random.default_rng(0).uniform((-30, -6, -30), (30, 6, 30), (1500, 3))
    poses = [pose_of(yaw=0.15 * (20 - abs(step))) for step in range(-20, 21)]
    assert np.linalg.norm(last_position(points, poses, noise=1)) < 0.025


def test_a_rolling_shutter_does_not_move_a_camera_that_only_turns():
    points = np.random.default_rng(0).uniform((-8, -2, -8), (8, 2, 8), (2500, 3))
    poses = [pose_of(yaw=0.1 * step) for step in range(16)]
    assert np.linalg.norm(last_position(points, poses, sweeps=[0] + [0.04] * 15)) < 0.006


@pytest.mark.filterwarnings("error")
def test_frames_without_depth_are_tracked_against_the_map():
    points = np.random.default_rng(0).uniform((-12, -4, 0), (12, 4, 70), (900, 3))
    poses = [pose_of(forward=metres) for metres in range(7)]
    assert np.linalg.norm(last_position(points, poses, without_depth=(3, 6)) - (0, 0, 6)) < 0.05
