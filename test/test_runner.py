"""The runner's frames, covariances and states, behind a back-end that follows a script."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.scenes import moved
from support.scripted_backend import FEATURES, MOUNT, SIGMAS, Scripted

from superpoint_core.backends.protocol import BackendError
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import pose_from_vector, vector_of
from superpoint_core.slam.camera_estimate import CameraEstimate, Keyframe


def at(x=0.0, y=0.0, yaw=0.0):
    return moved(x, y, turn=(0, 0, yaw))


def assert_poses(estimate, in_map, in_odom):
    pose = estimate.pose
    assert_allclose(pose.map_from_body, in_map, atol=1e-9)
    assert_allclose(pose.odom_from_body, in_odom, atol=1e-9)
    assert_allclose(pose.map_from_odom @ in_odom, in_map, atol=1e-9)


def kinds(estimate):
    return [warning.kind for warning in estimate.warnings]


@pytest.fixture
def robot(monkeypatch):
    return Scripted(monkeypatch)


def test_no_correction_enters_odom_however_small(robot):
    robot.see(at())
    assert_poses(robot.see(at(1), error=at(1e-4)), at(1.0001), at(1))
    estimate = robot.see(at(2, yaw=1), error=at(0.5))
    assert_poses(estimate, at(2.5, yaw=1), at(2, yaw=1))


def test_a_new_map_starts_at_the_last_pose_and_the_old_one_takes_over_again(robot):
    robot.see(at())
    before = robot.see(at(1))
    assert robot.blind().state == "lost" and robot.runner.estimate.pose is None
    anew = robot.see(at(3), world=1)
    assert_poses(anew, at(1), at(1))
    assert kinds(anew) == ["new_map"] and anew.twist is None and anew.maps == 2
    assert before.pose.odom_covariance[0, 0] < 1e-4 and anew.pose.map_covariance[0, 0] > 0.9
    assert not robot.see(at(4)).warnings
    assert_allclose(robot.runner.map_points(), [[1, 0, 0]], atol=1e-9)
    merged = robot.see(at(5), world=0)
    assert_poses(merged, at(5), at(3))
    assert merged.pose.map_covariance[0, 0] < 1e-3 and merged.pose.odom_covariance[0, 0] > 0.9
    assert_allclose(robot.runner.map_points(), [[3, 0, 0]], atol=1e-9)


def test_a_map_that_was_tried_and_gave_no_pose_does_not_unseat_the_old_one(robot):
    robot.see(at())
    robot.see(at(1))
    robot.answer = replace(robot.answer, world_from_camera=np.eye(4), maps=2)
    estimate = robot.next()
    assert_poses(estimate, at(), at(2))
    assert not estimate.warnings


def test_the_trajectory_follows_its_keyframes(robot):
    keyframes = {}
    robot.keyframe_poses = lambda: keyframes
    robot.see(at())
    for metres in (1, 2):
        robot.see(at(metres))
    robot.answer = replace(robot.answer, keyframe=Keyframe(7, np.linalg.inv(MOUNT) @ at(1) @ MOUNT))
    robot.next()
    keyframes[7] = np.linalg.inv(MOUNT) @ at(1, yaw=np.pi / 2) @ MOUNT
    path = [pose for _, pose in robot.runner.trajectory()]
    assert_allclose(path, [at(), at(1), at(2), at(1, 1, np.pi / 2)], atol=1e-9)


def test_a_head_that_turns_does_not_move_the_base(robot):
    for pan in np.linspace(0, 1, 6):
        estimate = robot.see(at(), mount=at(0.1, yaw=pan) @ MOUNT)
    assert_poses(estimate, at(), at())
    assert_allclose(estimate.twist.velocity, 0, atol=1e-9)


def test_the_covariance_is_that_of_many_noisy_walks(robot):
    walk = [at(2 * np.sin(yaw), 2 - 2 * np.cos(yaw), yaw) for yaw in np.linspace(0, 2, 12)]
    said = [robot.see(body) for body in walk][-1].pose
    cameras, random, errors = np.array(walk) @ MOUNT, np.random.default_rng(0), []
    for _ in range(600):
        camera = cameras[0]
        for step in np.linalg.inv(cameras[:-1]) @ cameras[1:]:
            camera = camera @ step @ pose_from_vector(random.normal(0, SIGMAS))
        body = camera @ np.linalg.inv(MOUNT)
        rotation = vector_of(body @ np.linalg.inv(walk[-1]))[3:]
        errors.append(np.r_[body[:3, 3] - walk[-1][:3, 3], rotation])
    for covariance in (said.map_covariance, said.odom_covariance):
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.transpose(errors))
        assert_allclose(np.cov(whitened), np.eye(6), atol=0.17)


def test_an_error_that_later_frames_undo_does_not_add_up(robot):
    robot.see(at())
    robot.see(at())
    robot.answer = replace(
        robot.answer, motion=replace(robot.answer.motion, drift=np.zeros((6, 6)))
    )
    first, *_, last = (robot.next().pose.odom_covariance for _ in range(20))
    assert_allclose(last, first)
    assert last[5, 5] == pytest.approx(2 * SIGMAS[5] ** 2, rel=0.01)


def test_wheels_are_odom_and_bridge_blindness(robot):
    def wheels(metres):  # they overstate by a tenth, from a start of their own
        return at(10 + 1.1 * metres)

    assert_poses(robot.see(at(0), wheels=wheels(0)), at(10), wheels(0))
    seeing = robot.see(at(1), wheels=wheels(1))
    assert_poses(seeing, at(11), wheels(1))
    blind = [robot.blind(wheels(2)), robot.blind(wheels(3))]
    assert_poses(blind[1], at(13.2), wheels(3))
    assert {each.state for each in blind} == {"dead_reckoning"} and blind[1].twist is None
    variances = [each.pose.map_covariance[0, 0] for each in (seeing, *blind)]
    assert variances[0] < variances[1] < variances[2] < 0.1
    assert robot.blind().state == "lost"
    assert_poses(robot.see(at(4), wheels=wheels(4), world=1), at(14.3), wheels(4))
    assert_poses(robot.see(at(5), wheels=wheels(5), world=0), at(15), wheels(5))


@pytest.mark.parametrize("wheels", [at(3), None])
def test_a_map_that_is_found_again_does_not_count_the_blind_motion_twice(robot, wheels):
    robot.see(at(), wheels=at())
    robot.blind(at(1))
    robot.blind(at(2))
    assert_poses(robot.see(at(3), wheels=wheels), at(3), at(3))
    assert_poses(robot.see(at(4), wheels=at(4)), at(4), at(4))


def test_wheels_that_come_late_do_not_move_the_robot_in_the_map(robot):
    robot.see(at())
    robot.see(at(1))
    assert_poses(robot.see(at(2), wheels=at(50, yaw=1)), at(2), at(50, yaw=1))
    assert_poses(robot.see(at(3)), at(3), at(50, yaw=1) @ at(1))


def test_one_camera_mixes_no_metres_into_its_own_unit(monkeypatch):
    robot = Scripted(monkeypatch, "mono")
    robot.see(at())
    turned_in_place = MOUNT @ moved(turn=(0, 1, 0)) @ np.linalg.inv(MOUNT)  # about the camera
    estimate = robot.see(turned_in_place)
    assert kinds(estimate) == ["no_scale"] and not estimate.is_metric
    assert_allclose(estimate.pose.map_from_body[:3, 3], 0, atol=1e-9)
    robot = Scripted(monkeypatch, "mono")
    robot.see(at(), wheels=at())
    estimate = robot.see(at(7), wheels=at(1))
    assert kinds(estimate) == ["no_scale"] and estimate.state == "dead_reckoning"
    assert_poses(estimate, at(1), at(1))
    assert not len(robot.runner.map_points())


def test_a_set_pose_moves_map_and_never_odom(robot):
    robot.runner.set_pose(at(5, yaw=1))
    assert_poses(robot.see(at()), at(5, yaw=1), at())
    robot.see(at(1))
    covariance = np.diag([0.25, 0.25, 0.01, 0.01, 0.01, 0.07])
    robot.runner.set_pose(at(0, 9), covariance)
    assert_poses(robot.runner.estimate, at(0, 9), at(1))
    assert_allclose(robot.runner.estimate.pose.map_covariance, covariance, atol=1e-6)
    assert_poses(robot.see(at(2)), at(1, 9), at(2))
    assert_allclose(robot.runner.map_points(), [[2, 9, 0]], atol=1e-9)
    path = [pose for _, pose in robot.runner.trajectory()]
    assert_allclose(path, [at(-1, 9), at(0, 9), at(1, 9)], atol=1e-9)


def test_a_pose_that_is_set_while_lost_is_of_that_moment(robot):
    robot.see(at())
    robot.blind()
    robot.runner.set_pose(at(20))
    assert_poses(robot.see(at(4)), at(20), at(4))
    assert_poses(robot.see(at(5)), at(21), at(5))


def test_a_reset_starts_again_at_the_origin(robot):
    robot.see(at())
    robot.see(at(1))
    robot.runner.reset()
    assert robot.runner.estimate.state == "waiting" and not robot.runner.trajectory()
    assert_poses(robot.see(at(2), world=1), at(), at())


def test_planar_poses_twists_and_covariances(monkeypatch):
    robot, random = Scripted(monkeypatch, planar=True), np.random.default_rng(0)
    robot.see(at())
    for index in range(1, 30):
        true = at(0.05 * index, 0, 0.02 * index)
        estimate = robot.see(
            true @ moved(0, 0, *random.normal(0, 0.002, 1), random.normal(0, 0.002, 3))
        )
        assert not estimate.warnings
    pose, off_plane = estimate.pose, [2, 3, 4]
    for each in (pose.map_from_body, pose.odom_from_body):
        assert_allclose(each, true, atol=0.01)
        assert not vector_of(each)[off_plane].any()
    assert not estimate.twist.velocity[off_plane].any()
    for covariance in (pose.map_covariance, pose.odom_covariance, estimate.twist.covariance):
        assert_allclose(covariance[off_plane], np.eye(6)[off_plane] * 1e-6)
        assert np.diag(covariance)[[0, 1, 5]].min() > 1e-5


@pytest.mark.parametrize("step", [at(0.1), at(yaw=0.1)])
def test_planar_warns_of_a_tilt_that_it_was_not_told(monkeypatch, step):
    robot, level = Scripted(monkeypatch, planar=True), BODY_FROM_OPTICAL
    tilt = moved(turn=(0, 0.26, 0))
    for index in range(8):
        estimate = robot.see(np.linalg.matrix_power(step, index) @ tilt, mount=level)
    assert kinds(estimate) == ["not_planar"]


def test_the_state_is_that_of_the_last_finished_frame(robot):
    states = []
    robot.during_track = lambda: states.append(robot.runner.estimate.state)
    robot.blind(), robot.see(at()), robot.see(at()), robot.blind(), robot.see(at())
    assert states == ["waiting", "starting", "tracking", "tracking", "lost"]


def test_a_back_end_that_gives_nan_is_started_anew(robot):
    robot.see(at())
    robot.see(at(1))
    robot.answer = CameraEstimate(np.full((4, 4), np.nan), maps=1)
    with pytest.raises(BackendError, match="finite"):
        robot.next()
    assert robot.runner.estimate.state == "lost" and robot.runner.estimate.pose is None
    robot.answer = CameraEstimate(np.eye(4), maps=1)
    assert_poses(robot.next(), at(1), at(1))
    assert robot.runner.estimate.maps == 2


def test_a_live_path_is_thinned_and_a_recordings_is_whole(monkeypatch):
    monkeypatch.setattr("superpoint_core.backends.path_history._MOST_POSES", 20)
    for keeps, counts in ((False, range(15, 21)), (True, [100])):
        robot = Scripted(monkeypatch, keeps_every_pose=keeps)
        for index in range(100):
            robot.see(at(index))
        metres = [round(pose[0, 3]) for _, pose in robot.runner.trajectory()]
        assert len(metres) in counts and metres[0] == 0 and metres[-3:] == [97, 98, 99]


def test_one_camera_is_recognised_and_refused_by_name():

    runner = Runner(BackendSettings.parse({}), None, waits=False)
    flat = replace(FEATURES, depth=np.zeros(0, np.float32), baseline=0.0)
    assert {runner.track(stamp, flat, MOUNT).state for stamp in range(15)} == {"starting"}
    with pytest.raises(InputError, match="orbslam3 takes one camera"):
        runner.track(15, flat, MOUNT)
    assert runner.track(16, FEATURES, MOUNT).is_metric
