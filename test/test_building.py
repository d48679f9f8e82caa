"""The rendered building agrees with its own ground truth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.sources import building
from superpoint_core.sources.building_plan import CELL

K = np.reshape(building.CAMERA.k, (3, 3))


def flow_error(first, second, depth, second_from_first):
    """Median pixels between where optical flow finds corners and where the truth puts them."""
    points = cv2.goodFeaturesToTrack(first, 200, 0.02, 10)[:, 0]
    z = depth[points[:, 1].astype(int), points[:, 0].astype(int)]
    space = np.c_[points, np.ones(len(points))] @ np.linalg.inv(K).T * z[:, None]
    moved = (space @ second_from_first[:3, :3].T + second_from_first[:3, 3]) @ K.T
    expected = (moved[:, :2] / moved[:, 2:]).astype(np.float32)
    found = cv2.calcOpticalFlowPyrLK(first, second, points, None, winSize=(11, 11))[0]
    assert np.median(np.linalg.norm(expected - points, axis=1)) > 3
    return np.median(np.linalg.norm(found - expected, axis=1))


@pytest.mark.parametrize("index", [100, 280, 466])
def test_images_depth_and_poses_agree(index):
    recording = replace(building.short_loop(), rate=20, noisy_depth=False)
    first, second = recording.frame(index), recording.frame(index + 1)
    motion = inverse(recording.pose(index + 1)) @ recording.pose(index)
    assert np.isfinite(first.depth).mean() > 0.9999
    assert flow_error(first.image, second.image, first.depth, motion) < 0.3


def test_the_right_image_agrees_with_its_baseline():
    recording = replace(building.short_loop(), noisy_depth=False)
    pair, motion = replace(recording, mode="stereo").frame(50), np.eye(4)
    motion[0, 3] = pair.right_camera.p[3] / pair.right_camera.p[0]
    assert flow_error(pair.image, pair.right, recording.frame(50).depth, motion) < 0.3


def test_depth_errors_grow_with_distance():
    recording = building.short_loop()
    noisy, exact = recording.frame(0).depth, replace(recording, noisy_depth=False).frame(0).depth
    near, far = (
        np.std((noisy / 1000 - exact)[(noisy > 0) & (np.abs(exact - metres) < 0.3)])
        for metres in (2, 6)
    )
    assert 0.005 < near < 0.03 < 4 * near < far < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_is_long_and_smooth_but_for_its_kidnap(seed):
    tour = replace(building.long_tour(seed), rate=5)
    poses = tour.true_path()[1]
    steps = np.array([vector_of(inverse(a) @ b) for a, b in zip(poses, poses[1:], strict=False)])
    metres = np.linalg.norm(steps[:, :3], axis=1)
    (kidnap,) = np.flatnonzero(metres > 0.3)
    assert metres[kidnap] > 4 and metres.sum() - metres[kidnap] > 200
    assert np.abs(np.delete(steps[:, 3:], kidnap, axis=0)).max() < 0.25
    assert tour.frame(kidnap + 1).image.max() < 20 < tour.frame(kidnap).image.mean()
    assert tour.plan.is_open[tuple(np.rint(poses[:, :2, 3] / CELL).astype(int).T)].all()
