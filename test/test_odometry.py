"""The odometry, on made-up landmarks whose true poses are known."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from support.point_worlds import CAMERA, PointWorld, estimates_of, scattered
from support.pose_errors import CHI_SQUARED_99, normalised_errors
from support.scenes import moved

from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.native import calling
from superpoint_core.slam import kernels, landmarks
from superpoint_core.slam.odometry import Odometry
from superpoint_core.sources.trajectories import Trajectory

pytestmark = pytest.mark.filterwarnings("error")
STREET = scattered(900, (-12, -4, 0), (12, 4, 70))
ROOM = scattered(900, (-4, -2, 3), (4, 2, 6))
ELSEWHERE = scattered(900, (-4, -2, 3), (4, 2, 6), seed=5)
with_and_without_tracks = pytest.mark.parametrize("has_tracks", [True, False])


def yawed(angle):
    return moved(turn=(0, angle, 0))


def last_position(frames):
    estimates = estimates_of(frames)
    assert {each.state for each in estimates} == {"tracking"} and estimates[-1].maps == 1
    return estimates[-1].pose.map_from_body[:3, 3]


def sideways(world, steps, **options):
    return [world.features(ROOM, moved(x=0.02 * step), **options) for step in steps]


def x_of(estimate, frame="map"):
    return getattr(estimate.pose, f"{frame}_from_body")[0, 3]


@with_and_without_tracks
def test_a_constant_error_of_disparity_does_not_change_the_scale(has_tracks):
    world = PointWorld(has_tracks=has_tracks)
    frames = [world.features(STREET, moved(z=z), disparity_error=0.3) for z in range(31)]
    assert abs(last_position(frames)[2] - 30) < 0.15


@with_and_without_tracks
def test_a_camera_that_swings_away_and_back_finds_its_old_landmarks(has_tracks):
    points = scattered(1500, (-30, -6, -30), (30, 6, 30))
    world = PointWorld(noise=1, has_tracks=has_tracks)
    frames = [world.features(points, yawed(0.15 * (20 - abs(step)))) for step in range(-20, 21)]
    assert np.linalg.norm(last_position(frames)) < 0.025


@with_and_without_tracks
def test_a_rolling_shutter_does_not_move_a_camera_that_only_turns(has_tracks):
    points, world = scattered(2500, (-8, -2, -8), (8, 2, 8)), PointWorld(has_tracks=has_tracks)
    frames = [world.features(points, yawed(0.1 * i), sweep=0.04 * (i > 0)) for i in range(16)]
    assert np.linalg.norm(last_position(frames)) < 0.006


def test_frames_without_depth_are_tracked_against_the_map():
    world, none = PointWorld(), np.zeros(0, np.float32)
    frames = [world.features(STREET, moved(z=z)) for z in range(7)]
    for index in (3, 6):
        frames[index] = replace(frames[index], depth=none, baseline=0.0)
    assert np.linalg.norm(last_position(frames) - (0, 0, 6)) < 0.05


def test_a_fisheyes_magnified_rim_does_not_spoil_the_pose():
    fisheye = Camera.create((640, 640), (200, 0, 320, 0, 200, 320, 0, 0, 1), "equidistant", [0] * 4)
    points, world = scattered(2500, (-9, -9, 0), (9, 9, 3)), PointWorld(0.2)
    poses = [moved(0.05 * i, turn=(0, 0.01 * i, 0)) for i in range(30)]
    frames = [world.features(points, pose, fisheye, depths=(0.3, 9)) for pose in poses]
    assert np.linalg.norm(last_position(frames) - (1.45, 0, 0)) < 0.005


@pytest.mark.parametrize("bad", ["empty", "elsewhere", "scrambled", "another depth unit"])
def test_bad_frames_leave_the_map_as_it_was(bad):
    world, other = PointWorld(0.1), PointWorld(0.1, seed=2)
    frames = sideways(world, range(16))
    for index in range(6, 10):
        own = frames[index]
        shuffled = np.random.default_rng(index).permutation(own.keypoints)
        frames[index] = {
            "empty": world.features(ROOM[:0], np.eye(4)),
            "elsewhere": other.features(ELSEWHERE, np.eye(4)),
            "scrambled": replace(own, keypoints=shuffled, undistorted_keypoints=shuffled),
            "another depth unit": replace(own, depth=own.depth / 5),
        }[bad]
    estimates = estimates_of(frames)
    assert [each.state for each in estimates] == ["tracking"] * 6 + ["lost"] * 4 + ["tracking"] * 6
    last = estimates[-1]
    assert last.maps == 1 and [x_of(last), x_of(last, "odom")] == pytest.approx(
        [0.3] * 2, abs=0.003
    )


def test_a_lost_map_is_found_again_and_only_map_jumps():
    world, other = PointWorld(0.1), PointWorld(0.1, seed=2)
    between = [other.features(ELSEWHERE, np.eye(4)) for _ in range(15)]
    estimates = estimates_of(
        [*sideways(world, range(6)), *between, *sideways(world, range(30, 34))]
    )
    adrift, last = estimates[20], estimates[-1]
    assert (adrift.maps, adrift.corrections, last.maps, last.corrections) == (2, 0, 2, 1)
    assert x_of(adrift) == pytest.approx(0.1, abs=0.003) and x_of(last) == pytest.approx(0.66, 0.01)
    assert x_of(last, "odom") == pytest.approx(0.16, abs=0.005)
    assert adrift.pose.map_covariance[0, 0] > 100 * last.pose.map_covariance[0, 0]


def as_rgbd(features, baseline):
    return replace(features, right_keypoints=np.zeros((0, 2), np.float32), baseline=baseline)


@pytest.mark.parametrize("change", ["size", "virtual baseline"])
def test_a_change_that_leaves_rays_and_depths_alone_keeps_the_map(change):
    world, half = PointWorld(0.1), Camera.pinhole((320, 240), (250, 250, 159.5, 119.5))
    if change == "size":
        frames = sideways(world, range(6)) + sideways(world, range(6, 12), camera=half)
    else:
        frames = [as_rgbd(f, 0.08 + (i > 5)) for i, f in enumerate(sideways(world, range(12)))]
    assert last_position(frames) == pytest.approx([0.22, 0, 0], abs=0.005)


@pytest.mark.parametrize("change", ["intrinsics", "baseline", "distortion", "descriptors"])
def test_a_new_calibration_of_the_same_images_starts_a_new_map_at_the_last_pose(change):
    frames = sideways(PointWorld(0.1), range(12))
    barrel = Camera.pinhole(CAMERA.size, CAMERA.intrinsics, d=(-0.1, 0, 0, 0))
    for index, own in list(enumerate(frames))[6:]:
        changes = {
            "intrinsics": {"intrinsics": own.intrinsics * (1.05, 1.05, 1, 1)},
            "baseline": {"baseline": 0.105, "depth": own.depth * 1.05},
            "distortion": {"undistorted_keypoints": barrel.undistort(own.keypoints)},
            "descriptors": {"weights_id": "others", "descriptors": np.tile(own.descriptors, 4) / 2},
        }
        frames[index] = replace(own, **changes[change])
    estimates = estimates_of(frames)
    assert f"the {change} changed" in dict(estimates[6].warnings)["camera_changed"]
    assert estimates[6].twist is None and estimates[-1].maps == 2
    steps = np.diff([each.pose.map_from_body[:3, 3] for each in estimates], axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 0.025


def test_twists_are_as_uncertain_as_they_say_and_more_so_when_little_or_nothing_near_is_seen():
    poses = [moved(0.01 * i, 0, 0.005 * i, (0, 0.002 * i, 0)) for i in range(60)]
    truth, variances = Trajectory(np.arange(60) / 30, np.array(poses)), []
    for points in (ROOM, ROOM[:40], ROOM * 6):
        world = PointWorld(0.1)
        estimates = estimates_of(world.features(points, pose) for pose in poses)
        errors = normalised_errors(estimates, truth)["twist"]
        assert len(errors) == 59 and 0.2 < errors.mean() / 6 < 3
        assert np.mean(errors < CHI_SQUARED_99) >= 0.95
        variances.append(estimates[-1].twist.covariance[0, 0])
        growing = [np.trace(each.pose.odom_covariance) for each in estimates[5::18]]
        assert growing == sorted(growing)
    assert min(variances[1:]) > 5 * variances[0]


def test_a_long_drive_keeps_a_bounded_map_and_a_true_rotation(monkeypatch):
    monkeypatch.setattr(landmarks, "_CAPACITY", 500)
    points, world = scattered(4000, (-4, -2, 0), (4, 2, 120)), PointWorld(0.2)
    odometry = Odometry(binary=False)
    for index in range(300):
        features = world.features(points, moved(z=index / 3), depths=(1, 10))
        pose = odometry.track(index * 10**8, features).world_from_camera
    assert pose[:3, 3] == pytest.approx([0, 0, 299 / 3], abs=0.5)  # half a percent
    np.testing.assert_allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=1e-12)
    assert len(odometry.map_points()) <= 500 and np.median(odometry.map_points()[:, 2]) > 85


def test_every_build_of_the_kernels_gives_the_same_poses(monkeypatch):
    frames, found = sideways(PointWorld(0.1), range(8)), []
    for name in calling.usable_builds():  # it ends on the usual one
        monkeypatch.setenv("SUPERPOINT_KERNELS", name)
        kernels.library.cache_clear()
        found.append(last_position(frames))
    assert np.abs(np.subtract(found, found[0])).max() < 1e-5
    assert found[0] == pytest.approx([0.14, 0, 0], abs=0.005)


@pytest.mark.parametrize("kept", [1, 0.3, 0])
def test_followed_frames_are_matched_by_descriptors_only_if_their_tracks_fail(monkeypatch, kept):
    first, *later = sideways(PointWorld(0.1), range(5))
    for index, features in enumerate(later, 1):
        is_new = np.arange(len(features)) >= kept * len(features)
        ids = features.track_ids + is_new * index * 10**4
        later[index - 1] = replace(features, scores=0 * features.scores, track_ids=ids)
    search = Mock(wraps=landmarks.nearest_neighbours)
    monkeypatch.setattr(landmarks, "nearest_neighbours", search)
    assert last_position([first, *later]) == pytest.approx([0.08, 0, 0], abs=0.005)
    assert search.called == (kept < 1)


def test_the_kernels_refuse_what_they_would_misread():
    records, seen = np.zeros(3, kernels.LANDMARK), np.zeros(3, kernels.OBSERVATION)
    for landmark, observation in ((3, 0), (0, -1)):
        with pytest.raises(IndexError):
            kernels.call(
                "weigh_votes", records, seen, kernels.matches_of([landmark], [observation])
            )
    first = kernels.matches_of([0], [0])
    with pytest.raises(InputError, match="is needed"):
        kernels.call("weigh_votes", seen, seen, first)
    for wrong in (records[::2], seen):
        with pytest.raises(TypeError, match="contiguous, writable"):
            kernels.call("start_landmarks", wrong, seen, first, np.zeros((), kernels.FRAME_STATE))


@pytest.mark.parametrize("fault", ["one place", "one line", "depths", "ids", "rays"])
def test_degenerate_frames_give_the_true_pose_or_none(fault):
    frames = sideways(PointWorld(0.1), range(9))
    for index in (3, 4):
        own = frames[index]
        spot = np.full_like(own.keypoints, 100)
        line = np.c_[own.keypoints[:, 0], spot[:, 1]]
        extremes = np.resize(np.float32([1e-30, 3e38, 0.002]), len(own))
        changes = {
            "one place": {"keypoints": spot, "undistorted_keypoints": spot},
            "one line": {"keypoints": line, "undistorted_keypoints": line},
            "depths": {"depth": extremes},
            "ids": {"track_ids": np.zeros(len(own), np.int64)},
            "rays": {"undistorted_keypoints": own.keypoints * np.nan},
        }
        frames[index] = replace(own, **changes[fault])
    estimates = estimates_of(frames)
    posed = {index: x_of(each) for index, each in enumerate(estimates) if each.pose}
    assert posed.keys() >= {0, 1, 2, 5, 6, 7, 8} and estimates[-1].maps == 1
    assert posed == pytest.approx({index: 0.02 * index for index in posed}, abs=0.01)
