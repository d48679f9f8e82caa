"""Ground truth that follows another frame or clock than ours."""

from functools import cache

import numpy as np
import pytest
from support.files import summary

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.evaluation.truth_fit import fit_truth
from superpoint_core.geometry.poses import inverse, pose_from_vector, rigid
from superpoint_core.sources import building, demo
from superpoint_core.sources.trajectories import Trajectory, tum_line

BASE_FROM_CAMERA = rigid(BODY_FROM_OPTICAL[:3, :3], np.array([0.2, 0, 0.9]))
pose_at = cache(building.short_loop().walk.pose_at)


def true_path(delay=0.0, mount=None):
    seconds = np.arange(0, 25, 0.02)
    poses = np.array([pose_at(each) for each in seconds])
    return Trajectory(seconds + delay, poses if mount is None else poses @ inverse(mount))


def our_path(rng, scale=1.0):
    """At 10 Hz, with noise and drift, in a world of its own."""
    seconds, poses = np.arange(2, 22, 0.1), [np.eye(4)]
    for time in seconds[:-1]:
        step = inverse(pose_at(time)) @ pose_at(time + 0.1)
        step[:3, 3] *= scale
        poses.append(poses[-1] @ step @ pose_from_vector(rng.normal(0, [1e-3] * 3 + [3e-4] * 3)))
    return [Trajectory(seconds, np.array(poses))]


@pytest.mark.parametrize("scale", [1, 0.95, 0.2])
def test_truth_that_is_right_is_left_alone(rng, scale):
    assert fit_truth(our_path(rng, scale), true_path()) is None


def test_the_truth_of_another_walk_is_not_bent_to_fit(rng):
    other = building.evening_walk().true_path()
    assert fit_truth(our_path(rng), Trajectory(*other)) is None


def test_driving_straight_shows_neither_a_mount_nor_a_clock(rng):
    """Small errors of its calibration could be explained by a long lever, or by any delay."""
    seconds = np.arange(60) / 10
    true = np.array([pose_from_vector([0, 0, 12 * t, 0, 0.01 * np.sin(t), 0]) for t in seconds])
    ours = true @ pose_from_vector(np.array([0.5, 0, 0, 0.007, 0, 0]))
    assert fit_truth([Trajectory(seconds, ours)], Trajectory(seconds, true)) is None
    assert fit_truth([Trajectory(seconds, ours)], Trajectory(seconds + 100, true)) is None


@pytest.mark.parametrize("metres", [0.15, 0.4])
def test_a_lever_arm_alone_is_found(rng, metres):
    fit = fit_truth(our_path(rng), true_path(mount=rigid(np.eye(3), np.array([0, 0, metres]))))
    assert fit.truth_from_ours[2, 3] == pytest.approx(metres, abs=0.03)
    assert "turn" not in fit.warnings("ours")[0].text


@pytest.mark.parametrize("delay", [0, 0.15, -37, 1.7e9])
@pytest.mark.parametrize("mount", [None, BASE_FROM_CAMERA])
def test_the_frame_and_the_clock_are_found(rng, delay, mount):
    fit = fit_truth(our_path(rng), true_path(delay, mount))
    kinds = [each.kind for each in fit.warnings("ours")] if fit else []
    assert ("ground_truth_frame" in kinds) == (mount is not None)
    assert ("ground_truth_clock" in kinds) == bool(delay)
    if fit:
        assert fit.time_offset == pytest.approx(delay, abs=0.005)
        wanted = np.eye(4) if mount is None else mount
        np.testing.assert_allclose(fit.truth_from_ours[:3, :3], wanted[:3, :3], atol=0.01)
        # Walking hardly shows the height of a mount.
        np.testing.assert_allclose(fit.truth_from_ours[:2, 3], wanted[:2, 3], atol=0.03)


def test_truth_of_the_base_is_not_scored_as_the_cameras(cli, tmp_path):
    seconds, poses = demo.true_path()
    lines = map(tum_line, np.rint(seconds * 1e9).astype(int), poses @ inverse(BASE_FROM_CAMERA))
    (tmp_path / "base.tum").write_text("".join(lines))
    flags = ["--trajectory", tmp_path / "poses.tum", "--ground-truth", tmp_path / "base.tum"]
    flags += ["--mode", "rgbd", "--max-frames", 40, "--max-keypoints", 400, "--no-compare"]
    said = cli("track", "demo", "--out", tmp_path, *flags)
    result = summary(tmp_path)
    assert "constant turn of 120 degrees" in said and "orb" not in result
    assert result["held"] == 1 and result["ate_m"] < 0.003 and result["rpe_degrees"] < 0.02
    assert "constant turn" in (tmp_path / "report.html").read_text()
