"""The back-end node over DDS: its poses, its state and its services."""

import os
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from support import HAS_ROS_WHEELS, launch_double
from support.scenes import moved
from support.trees import DESCRIPTION

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import Imu, PointCloud2
from std_srvs.srv import Trigger
from support.robot import PERIOD, Robot, base_at, drive, pose_message, pose_of, stamp_at
from support.ros_rig import as_on_humble, image_message, running

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.sources import demo
from superpoint_ros.msg import TrackingState
from superpoint_ros.srv import SetPose

FRAMES = 20
needs_orbslam = pytest.mark.skipif(not find_spec("pyorbslam3"), reason="needs pyorbslam3")


@pytest.mark.parametrize(
    ("backend", "mode"),
    [("graph", "stereo"), pytest.param("orbslam3", "rgbd", marks=needs_orbslam)],
)
def test_the_path_is_the_true_one(rig, monkeypatch, tmp_path, backend, mode):
    monkeypatch.delenv("PYTHONPATH", raising=False)  # as after pip alone, which has no tf2_msgs
    arguments = {"namespace": rig.namespace, "backend": backend, "mode": mode, "lossless": True}
    arguments["imu"] = "off"  # so that the frames start exactly at the first pose
    commands, _ = launch_double.launch(
        monkeypatch, tmp_path, "slam.launch.py", map_frame="world", rviz=True, **arguments
    )
    assert commands["rviz2"][3:5] == ["-f", "world"]
    rig.watched = "backend"
    rig.run(commands["backend"])
    with running(commands["frontend"], tmp_path / "frontend.log"):
        heard, paths = rig.listen(Odometry, "odometry"), rig.listen(PathMessage, "path")
        clouds = rig.listen(PointCloud2, "map_points")
        rig.play("demo", "--mode", mode, "--max-frames", FRAMES, "--lockstep", "--wait", 60)
        rig.wait(lambda: clouds and paths and len(paths[-1].poses) == len(heard) == FRAMES)
        rig.wait(lambda: rig.diagnostics["message"].startswith("tracking"))
        rig.camera().publish(image_message(np.zeros((480, 640), np.uint8), 1 + FRAMES / 30))
        rig.wait(lambda: rig.diagnostics["message"].startswith("lost"))
    assert len(heard) == FRAMES == rig.diagnostics["tracked"] and rig.diagnostics["lost"] == 1
    assert rig.diagnostics["imu_samples"] == rig.diagnostics["imu_used"] == 0
    true = BODY_FROM_OPTICAL @ demo.true_path()[1][:FRAMES] @ BODY_FROM_OPTICAL.T
    assert true[-1, 1, 3] < -0.4  # the camera went to its right
    np.testing.assert_allclose([pose_of(m.pose.pose) for m in heard], true, atol=0.015)
    np.testing.assert_allclose([pose_of(m.pose) for m in paths[-1].poses], true, atol=0.015)
    assert np.median([m.twist.twist.linear.y for m in heard[1:]]) == pytest.approx(-0.7, abs=0.1)
    frames = heard[0].header.frame_id, heard[0].child_frame_id, clouds[-1].header.frame_id
    assert frames == ("odom", "camera_link", "world")
    ahead, _, up = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3).T
    assert 2.5 < np.median(ahead) < 5 and np.percentile(up, 2) > -1.3  # the floor is at -1.2


def test_a_twist_is_right_or_says_that_it_is_not(rig):
    """Every fifth stamp is late, and then the clock is set back."""
    robot = Robot(rig).describe(*DESCRIPTION).start()
    for index, result in enumerate(drive()):
        late, back = (PERIOD - 10**6) * (index % 5 == 4), 10**10 * (index > 11)
        robot.show(result, stamp := stamp_at(index) + late - back)
    np.testing.assert_allclose(robot.last("odom", "base_link", 0)[1:3, 3], 0, atol=0.01)
    last = robot.odometry_at(stamp)
    np.testing.assert_allclose(pose_of(last.pose.pose), base_at(index), atol=0.01)
    errors = np.array([abs(each.twist.twist.linear.x - 0.3) for each in robot.odometry])
    deviations = np.sqrt([each.twist.covariance[0] for each in robot.odometry])
    assert ((errors < 0.1) | (errors < 3 * deviations)).all() and np.median(deviations) < 0.3
    assert np.diag(robot.odometry[0].twist.covariance.reshape(6, 6)).tolist() == [9999] * 6
    assert last.pose.covariance[0] > robot.odometry[1].pose.covariance[0] > 0
    rig.node.create_publisher(Imu, "camera/imu", 10)
    robot.says("is not used: give imu")


def test_every_frame_has_its_true_state_and_a_bad_one_does_no_harm(rig):
    def unknown_depths(message):
        message.depth[0] = message.depth[50] = float("nan")

    changes = {
        3: unknown_depths,
        5: lambda message: setattr(message, "width", 0),
        6: lambda message: setattr(message, "baseline", float("inf")),
        7: lambda message: message.scores.pop(),
    }
    robot = Robot(rig).describe(*DESCRIPTION).start(publish_tf=False)
    for index, result in enumerate(drive(blind=(0, 10))):
        robot.show(result, stamp_at(index), change=changes.get(index))
    states = [TrackingState.TRACKING] * len(robot.states)
    states[0], states[10] = TrackingState.STARTING, TrackingState.LOST
    states[5:8] = [TrackingState.REJECTED] * 3
    assert [(each.frame_index, each.state) for each in robot.states] == list(enumerate(states))
    assert all(each.localized == (each.state == TrackingState.TRACKING) for each in robot.states)
    assert "baseline" in robot.states[6].warnings[0]
    np.testing.assert_allclose(robot.pose_at(stamp_at(9)), base_at(8), atol=0.01)
    rig.wait(lambda: rig.diagnostics["tracked"] == len(robot.poses) == len(states) - 5)
    assert (rig.diagnostics["rejected"], rig.diagnostics["lost"], robot.ours) == (3, 2, {})
    robot.says("tracking")


def test_set_pose_moves_the_map_alone_and_reset_starts_both_again(rig):
    def set_pose(frame, pose, variance):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.pose = frame, pose
        message.pose.covariance = np.eye(6).ravel() * variance
        return rig.call(SetPose, "set_pose", pose=message)

    robot = Robot(rig).describe(*DESCRIPTION).start(program=as_on_humble("superpoint_ros.slam"))
    there = moved(3, 4, turn=(0, 0, 2))
    paths, no_turn = rig.listen(PathMessage, "path"), pose_message(there)
    no_turn.orientation.z = no_turn.orientation.w = 0.0
    robot.show_all(drive()[:4])
    for words, refused in (
        ("frame 'map', not 'odom'", set_pose("odom", pose_message(there), 0)),
        ("quaternion", set_pose("map", no_turn, 0)),
        ("negative variance", set_pose("map", pose_message(there), -1)),
    ):
        assert not refused.success and words in refused.message
    assert set_pose("map", pose_message(there), 0.25).success
    robot.show(drive()[4], stamp_at(4))
    np.testing.assert_allclose(robot.pose_at(stamp_at(4)), there @ base_at(1), atol=0.01)
    assert robot.poses[-1].pose.covariance[0] == pytest.approx(0.25, abs=0.01)
    links = [robot.last(*each, stamp_at(4)) for each in (("map", "odom"), ("odom", "base_link"))]
    np.testing.assert_allclose(links, [there @ base_at(-3), base_at(4)], atol=0.01)
    assert rig.call(Trigger, "reset").success
    for index in (5, 6):
        robot.show(drive()[index], stamp_at(index))
    in_odom = pose_of(robot.odometry_at(stamp_at(6)).pose.pose)
    np.testing.assert_allclose([robot.pose_at(stamp_at(6)), in_odom], [base_at(1)] * 2, atol=0.01)
    assert robot.states[-1].resets == 1
    rig.wait(lambda: paths and len(paths[-1].poses) == 2)


@needs_orbslam
@pytest.mark.skipif(sys.platform != "linux", reason="finds the process in /proc")
def test_a_hung_back_end_is_named_and_yields_to_ctrl_c(rig):
    robot = Robot(rig).start(backend="orbslam3")
    robot.show_all(drive()[:4])
    lists = Path(f"/proc/{rig.process.pid}/task").glob("*/children")
    worker = int("".join(each.read_text() for each in lists))
    os.kill(worker, signal.SIGSTOP)
    robot.show(drive()[4], stamp_at(4), waits=False)
    robot.says("the back-end orbslam3 does not answer")
    assert rig.diagnostics["message"].startswith("hung") and rig.diagnostics["level"] == b"\2"
    assert "does not answer" in rig.call(Trigger, "reset").message
    rig.process.send_signal(signal.SIGINT)
    assert rig.process.wait(30) == 0 and "Traceback" not in rig.log
    assert not Path(f"/proc/{worker}").exists()


def test_one_camera_is_refused_by_the_default_back_end(rig, monkeypatch, tmp_path):
    rig.run(launch_double.launch(monkeypatch, tmp_path, "slam.launch.py")[0]["backend"])
    assert rig.process.wait(60) == 1 and "graph needs stereo or RGB-D" in rig.log
    assert "ready" not in rig.log
