from dataclasses import replace

import numpy as np
import pytest
from support.draws import made_up

from superpoint_core import InputError, Tracker, match
from superpoint_core.evaluation.metrics import epipolar_distances
from superpoint_core.frontend.verification import consistent_matches
from superpoint_core.geometry.homographies import rotation
from superpoint_core.sources import demo


def test_a_search_window_resolves_repeated_texture(rng):
    descriptors = np.repeat(rng.standard_normal((1, 64)), 2, axis=0)
    first, second = (made_up([[x, 50], [x + 300, 50]], descriptors) for x in (50, 60))
    assert len(match(first, second)) == 0
    assert match(first, second, search_radius=20).indices.tolist() == [0, 1]
    assert len(match(first, second, search_radius=5)) == 0


@pytest.mark.parametrize("motion", ["still", "rotation", "wall", "general"])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_verification_keeps_the_true_and_drops_the_false(rng, motion, noise):
    depth = np.full(400, 4.0) if motion == "wall" else rng.uniform(2, 8, 400)
    points = np.c_[rng.uniform(-0.6, 0.6, (400, 2)), np.ones(400)] * depth[:, None]
    turn = np.eye(3) if motion == "still" else rotation(0.1)[[2, 0, 1]][:, [2, 0, 1]]
    moved = points @ turn.T + (0 if motion in ("still", "rotation") else np.array([0.4, 0, 0.1]))
    first, second = (p[:, :2] / p[:, 2:] * 500 + 320 for p in (points, moved))
    second += rng.normal(0, noise, second.shape)
    second[300:] = rng.uniform(0, 640, (100, 2))
    inliers = consistent_matches(np.float32(first), np.float32(second), 1.5)
    assert inliers[:300].mean() > 0.97
    assert inliers[300:].sum() <= (3 if motion == "general" else 0)


@pytest.mark.parametrize("seed", range(5))
def test_an_object_before_a_dominant_wall_is_kept(seed):
    rng = np.random.default_rng(seed)
    first = rng.uniform(0, 480, (500, 2))
    depth = np.where(np.arange(500) % 10, 8.0, rng.uniform(2, 4, 500))
    second = first + np.outer(1 / depth, [120, 30]) + rng.normal(0, 0.3, first.shape)
    assert consistent_matches(np.float32(first), np.float32(second), 1.5)[depth < 8].mean() > 0.9


def test_unrelated_points_do_not_verify(rng):
    first, second = rng.uniform(0, 480, (2, 100, 2)).astype(np.float32)
    assert not consistent_matches(first, second, 1.5).any()


@pytest.mark.parametrize("binary", [False, True])
def test_matches_lie_on_the_true_epipolar_lines(extractor, walk, binary):
    matches = match(extractor(walk[0]), extractor(walk[6]), binary=binary)
    motion = np.linalg.inv(demo.pose_at(6)) @ demo.pose_at(0)
    ends = matches.previous_keypoints, matches.keypoints
    assert matches.verified and len(matches) > 300
    assert (epipolar_distances(*ends, motion, demo.CAMERA.intrinsics) < 2).mean() > 0.97


@pytest.mark.parametrize("hidden", [20, 200])  # some points, or the whole frame
@pytest.mark.parametrize(("missed", "survives"), [(1, True), (3, True), (4, False)])
def test_a_track_survives_a_few_missed_frames(rng, hidden, missed, survives):
    points, descriptors = rng.uniform(50, 400, (200, 2)), rng.standard_normal((200, 64))
    tracker = Tracker(max_missed_frames=3)
    first, _ = tracker.update(made_up(points, descriptors))
    for step in range(1, missed + 1):
        tracker.update(made_up(points[hidden:] + 9 * step, descriptors[hidden:]))
    last, _ = tracker.update(made_up(points + 9 * (missed + 1), descriptors))
    assert len(set(last.track_ids)) == 200
    np.testing.assert_array_equal(last.track_ids[hidden:], first.track_ids[hidden:])
    assert (last.track_ages[hidden:] == missed + 1).all()
    assert ((last.track_ids == first.track_ids)[:hidden] == survives).all()
    assert (last.track_ages[:hidden] == survives).all()


def test_a_lookalike_elsewhere_does_not_inherit_a_lost_track(rng):
    points, descriptors = rng.uniform(50, 400, (100, 2)), rng.standard_normal((100, 64))
    tracker = Tracker()
    tracker.update(made_up(points, descriptors))
    tracker.update(made_up(points[1:], descriptors[1:]))
    points[0] += 60
    assert tracker.update(made_up(points, descriptors))[0].track_ids[0] == 100


def test_features_of_different_weights_are_refused(extractor, photo):
    features = extractor(photo)
    with pytest.raises(InputError, match="different weights"):
        match(features, replace(features, weights_id="other"))
